package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/bus"
)

// A term is the time for which a daemon holds the lease of its run.
type term struct {
	*Daemon
	run      *run
	lease    *bus.Lease
	writes   context.Context // outlasts a signal by a moment
	requests chan request

	last     client.Update // the last one published
	lastText []byte
	due      time.Time // when the next may be

	// These are for a run that has lost its state.
	relearnt time.Time  // until when updates warn of that
	backlog  bus.Extent // the jobs that were there at the start
}

// serve runs the loop of the source until the run ends, or ctx does, or the lease.
func (t *term) serve(ctx context.Context) error {
	defer t.lease.Release()
	stop, err := t.serveControl()
	if err != nil {
		return err
	}
	defer stop()
	t.leading.Store(true)
	defer t.leading.Store(false)
	defer t.report(nil)

	t.due = time.Now().Add(t.Config().Live.Interval - max(time.Since(t.last.Time), 0))
	if t.live() {
		err = t.serveLive(ctx)
	} else {
		err = t.serveReplay(ctx)
	}
	if err == nil {
		err = t.end()
	}
	if err != nil || !t.options.Stay {
		return err
	}
	return t.stay(ctx)
}

func (t *term) stay(ctx context.Context) error {
	tick := time.NewTicker(t.pulse.period)
	defer tick.Stop()
	for err := error(nil); ; {
		select {
		case <-ctx.Done():
			return nil
		case r := <-t.requests:
			err = t.answer(r)
		case <-tick.C:
			err = t.check()
		}
		if err != nil {
			return err
		}
	}
}

// check finds out whether the lease still holds, and restores what the server has
// lost. A server that is away is no error.
func (t *term) check() error {
	t.pulse.beat()
	if t.nc.IsClosed() {
		return errors.Join(nats.ErrConnectionClosed, t.nc.LastError())
	}
	if !t.nc.IsConnected() {
		return nil
	}
	answered, err := t.lease.Keep(t.writes)
	if answered {
		t.pulse.contact()
	}
	if time.Now().After(t.relearnt) {
		t.run.notes = slices.DeleteFunc(t.run.notes, func(note string) bool { return note == relearning })
	}
	return err
}

// publish sends an update, unless it would say what the last one did.
func (t *term) publish() error {
	began := time.Now()
	u := t.run.snapshot(began)
	if sameNews(u, t.last) {
		return nil
	}
	t.logWarnings(u.Warnings)
	if err := t.number(u); err != nil {
		return err
	}
	if t.live() {
		if err := t.commit(); err != nil {
			return err
		}
	}
	if err := t.lease.Publish(t.writes, t.lastText); err != nil {
		return err
	}
	u.Seq = t.last.Seq
	t.show(u)
	// However short the interval, most of the time is left for jobs.
	t.due = time.Now().Add(max(t.Config().Live.Interval, 3*min(time.Since(began), 100*time.Millisecond)))
	return nil
}

func sameNews(a, b client.Update) bool {
	a.Time, a.Tried = b.Time, b.Tried
	return reflect.DeepEqual(a, b)
}

// number makes u the run's next update.
func (t *term) number(u client.Update) (err error) {
	t.run.Seq++
	u.Seq, u.Tried = t.run.Seq, nil // the history would hold each trial a hundred times
	t.lastText, err = json.Marshal(u)
	if err != nil {
		return fmt.Errorf("encoding update %d: %w", u.Seq, err)
	}
	t.last = u
	if t.live() {
		t.run.intake.Published(u.Time, t.run.Theta)
	}
	return nil
}

func (t *term) commit() error {
	data, err := t.run.encode(t.lastText)
	if err != nil {
		return err
	}
	if err := t.lease.Commit(t.writes, data); err != nil {
		return err
	}
	t.seen = data
	return nil
}

// logWarnings logs those that are new. A run that ends has them in its summary.
func (t *term) logWarnings(warnings []string) {
	for _, w := range warnings {
		if t.live() && !slices.Contains(t.last.Warnings, w) {
			t.log.Warn(w)
		}
	}
}
