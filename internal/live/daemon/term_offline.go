package daemon

import (
	"context"
	"time"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/bus"
)

// An offlineTerm is the one term of an offline run. Such a run is never resumed, so
// its only commit is its claim. Its warnings are not logged, since its summary has them.
type offlineTerm struct {
	*term
	run offlineRun
}

// open refuses the name of a live run, whose state would be overwritten.
func (t *offlineTerm) open(last bus.Commit, stored *commit, _ bool) (claim []byte, warning string, err error) {
	if stored != nil {
		return nil, "", nameInUse(t.Config())
	}
	published, _, err := t.store.LastUpdate(t.writes)
	if err != nil {
		return nil, "", err
	}
	if last.Data == nil && published.Live() && !t.options.Reset {
		return nil, "", nameInUse(t.Config())
	}
	if t.run.tuning, err = newTuning(t.Config(), t.options.Iteration); err != nil {
		return nil, "", err
	}
	t.term.run = &t.run
	if err := t.number(t.run.snapshot(time.Now())); err != nil {
		return nil, "", err
	}
	claim, err = commit{Update: t.lastText}.encode()
	return claim, present.When(last.Damaged && !t.options.Reset, startingOver), err
}

func (t *offlineTerm) record(u client.Update) error { return t.number(u) }
func (t *offlineTerm) publishOrder() error          { return t.publish() }

// loop returns nil once it has published the run's last update.
func (t *offlineTerm) loop(ctx context.Context) error {
	t.pulse.announce()
	tick := time.NewTicker(t.pulse.period)
	defer tick.Stop()
	for t.run.Mode != client.Done {
		var err error
		mark := false
		select {
		case <-ctx.Done():
			halt(&t.run)
		case b := <-t.source.blocks:
			mark, err = b.mark, t.run.take(b)
			t.source.used <- struct{}{}
		case r := <-t.requests:
			err = t.answer(r)
		case <-tick.C:
			err = t.check()
		}
		if err == nil && (mark || t.run.Mode == client.Done || t.untilDue() < 0) {
			t.run.step()
			err = t.publish()
		}
		if err != nil {
			return err
		}
	}
	return nil
}
