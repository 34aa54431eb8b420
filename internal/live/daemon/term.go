package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/bus"
)

// A term is the time for which a daemon holds the lease of its run.
type term struct {
	*Daemon
	kind     termKind
	run      run
	lease    *bus.Lease
	writes   context.Context // outlasts a signal by a moment
	requests chan request
	applier  ownApplier

	last     client.Update // the last one published
	lastText []byte
	due      time.Time // when live.interval allows the next
	rested   time.Time // when jobs have had their turn since the last
}

// A termKind is what a [liveTerm] and an [offlineTerm] do differently.
type termKind interface {
	// open returns the first commit of the term, and a warning if any state was lost.
	open(last bus.Commit, stored *commit, stoodBy bool) (claim []byte, warning string, err error)
	// loop takes jobs and requests until the run ends, or ctx does, or the lease.
	loop(ctx context.Context) error
	// record makes u the run's next update, and does what must come before it is published.
	record(u client.Update) error
	// publishOrder makes the effect of an operator's order known.
	publishOrder() error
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

	age := max(time.Since(t.last.Time), 0) // the last leader's clock may be ahead
	t.due = time.Now().Add(t.Config().Live.Interval - age)
	err = t.kind.loop(ctx)
	if err == nil {
		err = t.end()
	}
	if err != nil || !t.options.Stay {
		return err
	}
	return t.stay(ctx)
}

// stay answers requests after the run has ended.
func (t *term) stay(ctx context.Context) error {
	tick := time.NewTicker(t.pulse.period)
	defer tick.Stop()
	for {
		var err error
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
	return err
}

// However short live.interval is, the next update waits restRatio times as long as the
// last one took, so that most of the time is left for jobs. It waits no more than
// longestRest for that, or an outage of the server would be followed by a longer silence.
const restRatio, longestRest = 3, 300 * time.Millisecond

// publish sends an update, unless it would say what the last one did.
func (t *term) publish() error {
	began := time.Now()
	u := t.run.snapshot(began)
	if sameNews(u, t.last) {
		return nil
	}
	if err := t.kind.record(u); err != nil {
		return err
	}
	if err := t.lease.Publish(t.writes, t.lastText); err != nil {
		return err
	}
	u.Seq = t.last.Seq
	t.show(u)
	t.applier.Offer(u)
	now := time.Now()
	t.due, t.rested = now.Add(t.Config().Live.Interval), now.Add(min(restRatio*now.Sub(began), longestRest))
	return nil
}

// untilDue returns how long the next update must wait. It is negative once that may be sent.
func (t *term) untilDue() time.Duration { return max(time.Until(t.due), time.Until(t.rested)) }

func sameNews(a, b client.Update) bool {
	a.Time, a.Tried = b.Time, b.Tried
	return reflect.DeepEqual(a, b)
}

// number makes u the run's next update.
func (t *term) number(u client.Update) (err error) {
	t.run.common().Seq++
	u.Seq, u.Tried = t.run.common().Seq, nil // the history would hold each trial a hundred times
	t.lastText, err = json.Marshal(u)
	if err != nil {
		return fmt.Errorf("encoding update %d: %w", u.Seq, err)
	}
	t.last = u
	return nil
}
