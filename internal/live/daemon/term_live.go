package daemon

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/bus"
)

const (
	// commitInterval is the longest that jobs are read without a commit. Nothing is lost
	// with a longer one, but more is read again after a crash.
	commitInterval = 5 * time.Second
	// trimBytes is how much is read from the embedded server before the messages that
	// are no longer needed are removed. Each trim takes two commits. But the server keeps
	// the last ten seconds of a stream in memory, which at full speed is several times all else.
	trimBytes = 12 << 20
	// backlogPatience is how long a request waits for earlier jobs to be read. It is
	// bounded so that an operator can pause a run that is far behind.
	backlogPatience = time.Second
)

// A liveTerm is a term of a live run. It commits the run before each update.
type liveTerm struct {
	*term
	run       *liveRun
	reader    reader
	reports   <-chan heardReport
	feed      ownFeed
	pending   bool // whether there may be something to publish
	untrimmed int  // bytes

	unsaved   bool      // whether the run has changed since its last commit
	committed time.Time // when that was

	// These are for a run that has lost its state.
	warnUntil time.Time  // until when updates warn of that
	backlog   bus.Extent // the jobs that were there at the start
}

func (l *liveTerm) setRun(r *liveRun) { l.run, l.term.run = r, r }

func (l *liveTerm) loop(ctx context.Context) error {
	defer l.applier.stop()
	err := l.tune(ctx)
	if err == nil {
		l.finishApplier()
	}
	return err
}

func (l *liveTerm) tune(ctx context.Context) error {
	l.pending, l.committed, l.reader = true, time.Now(), reader{store: l.store, nc: l.nc, log: l.log}
	if err := l.reader.open(l.writes, l.run.intake); err != nil {
		return err
	}
	defer l.reader.close()
	if err := l.publishForced(); err != nil {
		return err
	}
	stopHearing, err := l.hearAppliers()
	if err != nil {
		return err
	}
	defer stopHearing()
	l.syncApplier(ctx)
	l.syncFeed(ctx)
	defer l.feed.stop()
	l.pulse.announce()
	l.run.silence.last = time.Now()

	tick, due := time.NewTicker(l.pulse.period), time.NewTimer(0)
	defer tick.Stop()
	for l.run.Mode != client.Done {
		var err error
		select {
		case <-ctx.Done():
			return l.stop()
		case m := <-l.reader.messages():
			err = l.take(m)
		case r := <-l.reports:
			l.hear(r)
		case r := <-l.requests:
			err = l.readBacklog()
			if err == nil {
				err = l.answer(r)
			}
		case <-l.options.Reloads:
			l.reload(l.run)
			l.changed()
			err = l.publishForced()
			if err == nil {
				l.syncApplier(ctx)
				l.syncFeed(ctx)
			}
		case <-tick.C:
			err = l.tend()
		case <-due.C:
		}
		if err == nil && l.pending {
			err = l.publishWhenDue(due)
		}
		if err != nil {
			return err
		}
	}
	return l.publish()
}

// changed notes that the run may have something to publish, and to commit.
func (l *liveTerm) changed() { l.pending, l.unsaved = true, true }

func (l *liveTerm) take(m bus.Message) error {
	l.pulse.beat()
	l.reader.heard = true
	l.changed()
	if err := l.run.take(m, time.Now()); err != nil {
		return err
	}
	l.untrimmed += len(m.Data)
	if l.server == nil || l.untrimmed < trimBytes || l.run.Mode == client.Done {
		return nil
	}
	return l.trim()
}

// trim removes from the embedded server the jobs that will not be read again.
func (l *liveTerm) trim() error {
	l.untrimmed = 0
	for range bus.KeptCommits { // so that no commit is left that needs those jobs
		if err := l.commit(); err != nil {
			return err
		}
	}
	if err := l.store.Trim(l.writes, l.run.intake.Stream(), l.run.intake.Needed()); err != nil {
		l.log.Debug("trimming the stream of jobs", zap.Error(err))
	}
	return nil
}

func (l *liveTerm) publishWhenDue(due *time.Timer) error {
	if wait := l.untilDue(); wait > 0 {
		due.Reset(wait)
		return nil
	}
	l.pending = false
	if !l.rereading() && !l.run.awaitsApplier() {
		l.run.step()
	}
	return l.publish()
}

// publishForced does not wait for the interval if new bounds have moved θ.
func (l *liveTerm) publishForced() error {
	if maps.Equal(l.last.Theta, present.ByName(l.Config().Names(), l.run.Theta)) {
		return nil
	}
	return l.publish()
}

// tend does what no message prompts.
func (l *liveTerm) tend() error {
	if err := l.check(); err != nil {
		return err
	}
	if l.reader.tend(l.writes, l.run.intake) {
		l.changed()
	}
	if time.Now().After(l.warnUntil) {
		l.run.notes = slices.DeleteFunc(l.run.notes, func(note string) bool { return note == relearning })
	}
	l.report(l.reader.trouble)
	l.tendAppliers()
	l.tendFeed()
	if l.untilDue() < 0 && l.run.fallBackIfSilent(time.Now()) {
		return l.publish()
	}
	l.show(l.run.snapshot(time.Now()))
	if !l.unsaved || time.Since(l.committed) < commitInterval {
		return nil
	}
	return l.commit()
}

// readBacklog reads the jobs that are stored by now, so that the answer to a request counts them.
// The next update then need not leave time for jobs, and waits only for live.interval.
func (l *liveTerm) readBacklog() error {
	extent, err := l.store.Extent(l.writes)
	if err != nil {
		return nil // the answer does without them
	}
	timeout := time.After(backlogPatience)
	for l.run.intake.Next() <= extent.Last && l.run.Mode != client.Done {
		select {
		case m := <-l.reader.messages():
			if err := l.take(m); err != nil {
				return err
			}
		case <-timeout:
			return nil
		}
	}
	l.rested = time.Time{}
	return nil
}

// stop leaves no service on trial, and stores what has been learnt.
func (l *liveTerm) stop() error {
	if l.run.trying() {
		l.run.endTrial()
		if err := l.publishForced(); err != nil && !errors.Is(err, bus.ErrFenced) {
			l.log.Warn("a trial could not be ended, so the service keeps its θ", zap.Error(err))
		}
	}
	l.show(l.run.snapshot(time.Now()))
	if !l.unsaved {
		return nil
	}
	if err := l.commit(); err != nil && !errors.Is(err, bus.ErrFenced) {
		l.log.Warn("no last commit: the latest jobs will be read again", zap.Error(err))
	}
	return nil
}

func (l *liveTerm) record(u client.Update) error {
	for _, w := range u.Warnings {
		if !slices.Contains(l.last.Warnings, w) {
			l.log.Warn(w)
		}
	}
	if err := l.number(u); err != nil {
		return err
	}
	l.run.published(u.Time)
	return l.commit()
}

// publishOrder stores the state also where it makes no news.
func (l *liveTerm) publishOrder() error {
	l.unsaved = true
	if err := l.publish(); err != nil || !l.unsaved {
		return err
	}
	return l.commit()
}

// commit stores the whole state of the run, with its last update.
func (l *liveTerm) commit() error {
	data, err := l.run.encode(l.lastText)
	if err != nil {
		return err
	}
	if err := l.lease.Commit(l.writes, data); err != nil {
		return err
	}
	l.seen, l.unsaved, l.committed = data, false, time.Now()
	return nil
}
