package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/bus"
)

const resetRemedy = "thetad run --reset discards it"

// awaitLead stands by for as long as another daemon leads, and then takes over.
func (d *Daemon) awaitLead(ctx, writes context.Context) (*term, error) {
	for standing := false; ; {
		last, err := d.store.LastCommit(ctx)
		if err != nil {
			return nil, err
		}
		d.pulse.contact()
		if !d.store.Led(ctx, last) {
			t, err := d.takeOver(writes, last)
			if !errors.Is(err, bus.ErrFenced) {
				return t, err
			}
			continue
		}
		if !standing {
			if err := d.standBy(ctx, last); err != nil {
				return nil, err
			}
			standing = true
		}
		if c, err := decodeCommit(last.Data); err == nil {
			d.show(c.update())
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-d.options.Reloads:
			d.reload(nil)
		case <-time.After(d.pulse.period):
		}
	}
}

// standBy reports now what would keep this daemon from taking over later.
func (d *Daemon) standBy(ctx context.Context, last bus.Commit) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	c := d.Config()
	if !d.live() {
		return input.Errorf(c.Place("name"), "another thetad is running %q on this server: stop it, or use --set name=OTHER", c.Name)
	}
	if d.options.Reset {
		return input.Errorf("--reset", "another thetad is running %q: stop it first, or use thetad ctl %[1]s reset", c.Name)
	}
	if _, _, err := d.resume(last); err != nil {
		return err
	}
	d.log.Info("standing by, since another daemon leads")
	d.pulse.notify("READY=1\nSTATUS=standing by")
	return nil
}

// resume returns the run that last holds, with its commit, or else a new run.
func (d *Daemon) resume(last bus.Commit) (*run, *commit, error) {
	r, err := d.newRun()
	if err != nil || last.Data == nil || d.options.Reset {
		return r, nil, err
	}
	c := d.Config()
	stored, err := decodeCommit(last.Data)
	if err == nil && stored.Live == nil {
		return r, nil, nil
	}
	if err == nil {
		if !d.live() {
			return nil, nil, input.Errorf(c.Place("name"), "the state of a live run is stored under %q: use --set name=OTHER, or %s", c.Name, resetRemedy)
		}
		if changes := differences(stored.Live.Shape, c); changes != "" {
			return nil, nil, input.Errorf(c.File, "the stored state of %q does not fit, since %s: change that back, or %s", c.Name, changes, resetRemedy)
		}
		err = r.restore(stored.Live)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("the stored state of %q cannot be read (%w), and is left as it is: use the thetad that wrote it, or %s", c.Name, err, resetRemedy)
	}
	return r, stored, nil
}

// takeOver claims the run, and publishes the update that the claim holds.
func (d *Daemon) takeOver(writes context.Context, last bus.Commit) (*term, error) {
	r, stored, err := d.resume(last)
	if err != nil {
		return nil, err
	}
	t, claim := &term{Daemon: d, run: r, writes: writes, requests: make(chan request)}, last.Data
	if stored != nil {
		t.last, t.lastText = stored.update(), stored.Update
	} else if claim, err = t.begin(); err != nil {
		return nil, err
	}
	if t.lease, err = d.store.Claim(writes, last, claim, d.pulse.alive); err != nil {
		return nil, err
	}
	d.options.Reset = false
	if stored != nil {
		d.log.Info("resuming", zap.Uint64("seq", t.last.Seq), zap.Any("theta", t.last.Theta))
	} else if t.last.Seq == 1 {
		err = t.lease.ClearHistory(writes)
	}
	if err == nil {
		err = t.lease.Publish(writes, t.lastText)
	}
	if err != nil {
		t.lease.Release()
		return nil, err
	}
	d.show(t.last)
	return t, nil
}

// begin returns the first commit of a new run.
func (t *term) begin() ([]byte, error) {
	if t.live() {
		// Jobs are taken from here on, though nobody reads them yet.
		extent, err := t.store.OpenJobs(t.writes)
		if err != nil {
			return nil, err
		}
		t.run.intake.StartAfter(extent.ID, extent.First-1)
		if t.options.Reset {
			t.run.intake.StartAfter(extent.ID, extent.Last)
			earlier, err := t.store.History(t.writes, 1)
			if err != nil {
				return nil, err
			}
			if len(earlier) == 1 && earlier[0].Live() {
				t.run.Seq = earlier[0].Seq
			}
		}
	}
	if err := t.number(t.run.snapshot(time.Now())); err != nil {
		return nil, err
	}
	return t.run.encode(t.lastText)
}

func (c *commit) update() (u client.Update) {
	_ = json.Unmarshal(c.Update, &u) // decodeCommit has tried it
	return u
}
