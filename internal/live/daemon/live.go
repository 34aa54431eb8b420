package daemon

import (
	"context"
	"errors"
	"maps"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/bus"
)

// commitInterval is the longest that jobs are read without a commit. Nothing is
// lost with what is not committed: it is read again.
const commitInterval = 5 * time.Second

// trimBytes is how much is read from the embedded server before the messages that
// are no longer needed are removed. It keeps the last ten seconds of a stream in
// memory, which at full speed is several times all else.
const trimBytes = 12 << 20

// liveLoop is a term of a live run.
type liveLoop struct {
	*term
	feed      feed
	silence   silenceWatch
	pending   bool // whether there may be something to publish
	unsaved   bool
	committed time.Time
	untrimmed int // bytes
}

func (t *term) serveLive(ctx context.Context) error {
	l := &liveLoop{term: t, pending: true, committed: time.Now(), feed: feed{store: t.store, nc: t.nc, log: t.log}}
	if err := l.feed.open(t.writes, t.run.intake); err != nil {
		return err
	}
	defer l.feed.close()
	if err := l.publishForced(); err != nil {
		return err
	}
	t.pulse.announce()
	l.silence.last = time.Now()

	tick, due := time.NewTicker(t.pulse.period), time.NewTimer(0)
	defer tick.Stop()
	for t.run.Mode != client.Done {
		var err error
		select {
		case <-ctx.Done():
			return l.stop()
		case m := <-l.feed.messages():
			err = l.take(m)
		case r := <-t.requests:
			err = l.answer(r)
		case <-t.options.Reloads:
			t.reload(t.run)
			l.pending, l.unsaved, err = true, true, l.publishForced()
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
	return t.publish()
}

func (l *liveLoop) take(m bus.Message) error {
	l.pulse.beat()
	l.feed.heard = true
	l.pending, l.unsaved = true, true
	received := l.run.intake.Counts().Received
	if err := l.run.take(m); err != nil {
		return err
	}
	if l.run.intake.Counts().Received > received {
		l.silence.heard(time.Now())
	}
	if l.untrimmed += len(m.Data); l.server == nil || l.untrimmed < trimBytes || l.run.Mode == client.Done {
		return nil
	}
	l.untrimmed = 0
	for range bus.KeptCommits { // so that none is left that needs what is removed
		if err := l.save(); err != nil {
			return err
		}
	}
	if err := l.store.Trim(l.writes, l.run.intake.Stream(), l.run.intake.Needed()); err != nil {
		l.log.Debug("trimming the stream of jobs", zap.Error(err))
	}
	return nil
}

func (l *liveLoop) save() error {
	l.unsaved, l.committed = false, time.Now()
	return l.commit()
}

func (l *liveLoop) publishWhenDue(due *time.Timer) error {
	if wait := time.Until(l.due); wait > 0 {
		due.Reset(wait)
		return nil
	}
	l.pending = false
	if !l.rereading() {
		l.run.step()
	}
	seq := l.run.Seq
	err := l.publish()
	if l.run.Seq > seq {
		l.unsaved, l.committed = false, time.Now()
	}
	return err
}

// publishForced does not wait for the interval if new bounds have moved θ.
func (l *liveLoop) publishForced() error {
	if maps.Equal(l.last.Theta, present.ByName(l.Config().Names(), l.run.Theta)) {
		return nil
	}
	return l.publish()
}

// tend does what no message prompts.
func (l *liveLoop) tend() error {
	if err := l.check(); err != nil {
		return err
	}
	if l.feed.tend(l.writes, l.run.intake) {
		l.pending, l.unsaved = true, true
	}
	l.report(l.feed.trouble)
	if time.Now().After(l.due) && l.silence.stopped(time.Now()) && l.run.fallBack() {
		return l.publish()
	}
	l.show(l.run.snapshot(time.Now()))
	if !l.unsaved || time.Since(l.committed) < commitInterval {
		return nil
	}
	return l.save()
}

// answer first reads the jobs that were acknowledged before the request, or as
// many as it can in a second.
func (l *liveLoop) answer(r request) error {
	if extent, err := l.store.Extent(l.writes); err == nil {
		for timeout := time.After(time.Second); timeout != nil && l.run.intake.Next() <= extent.Last && l.run.Mode != client.Done; {
			select {
			case m := <-l.feed.messages():
				if err := l.take(m); err != nil {
					return err
				}
			case <-timeout:
				timeout = nil
			}
		}
	}
	return l.term.answer(r)
}

// stop leaves no service on trial, and stores what has been learnt.
func (l *liveLoop) stop() error {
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
	if err := l.save(); err != nil && !errors.Is(err, bus.ErrFenced) {
		l.log.Warn("no last commit: the latest jobs will be read again", zap.Error(err))
	}
	return nil
}
