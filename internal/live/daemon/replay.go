package daemon

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/parallel"
	"github.com/thetad/thetad/queue"
	"github.com/thetad/thetad/queue/trace"
)

const (
	blockJobs = 1 << 14
	// A run publishes at firstMark jobs, and whenever they have grown by a quarter:
	// θ moves fastest at first, and a fast run has the same updates every time.
	firstMark = 16
)

// replay reads a simulated or trace source in a goroutine of its own, since
// standard input may block for ever.
type replay struct {
	blocks chan block
	used   chan struct{} // the last block may be overwritten
	stop   context.CancelFunc
}

type block struct {
	jobs     queue.Jobs
	mark     bool
	warnings []string
	log      trace.Observed // empty unless the jobs are from a log of times
	misfit   bool           // whether the model fails to explain that log
	err      error
}

func openReplay(c *config.Config) (*replay, error) {
	var jobs config.Jobs
	// Opening standard input waits for its header, and subscribers need not.
	if c.Source != config.SourceTrace || c.Trace.File != "-" {
		var err error
		if jobs, err = c.Open(0); err != nil {
			return nil, err
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	r := &replay{blocks: make(chan block), used: make(chan struct{}, 1), stop: stop}
	go r.read(ctx, c, jobs)
	return r, nil
}

func (r *replay) read(ctx context.Context, c *config.Config, jobs config.Jobs) {
	if jobs == nil {
		var err error
		if jobs, err = c.Open(0); err != nil {
			r.hand(ctx, block{err: err})
			return
		}
	}
	defer jobs.Close()
	size := int64(blockJobs)
	if c.Pace > 0 {
		size = int64(min(max(c.Pace/50, 1), blockJobs))
	}
	began := time.Now()
	for read, mark := int64(0), int64(firstMark); ; {
		var b block
		b.jobs, b.err = jobs.Next(int(min(size, mark-read)))
		if read += int64(b.jobs.Len()); read == mark {
			b.mark, mark = true, mark+mark/4
		}
		if c.Pace > 0 {
			_ = parallel.Sleep(ctx, time.Duration(min(float64(read)/c.Pace, 1e9)*float64(time.Second))-time.Since(began))
		}
		b.warnings = jobs.Warnings()
		if log := config.LogOf(jobs); log != nil {
			b.log, b.misfit = log.Observed(), !log.Fits()
		}
		if !r.hand(ctx, b) || b.err != nil {
			return
		}
	}
}

// hand waits until the loop has used b, and reports whether it has.
func (r *replay) hand(ctx context.Context, b block) bool {
	select {
	case <-ctx.Done():
		return false
	case r.blocks <- b:
	}
	select {
	case <-ctx.Done():
		return false
	case <-r.used:
		return true
	}
}

// serveReplay returns nil once it has published the run's last update.
func (t *term) serveReplay(ctx context.Context) error {
	t.pulse.announce()
	tick := time.NewTicker(t.pulse.period)
	defer tick.Stop()
	for t.run.Mode != client.Done {
		var err error
		mark := false
		select {
		case <-ctx.Done():
			err = t.run.finish(nil)
		case b := <-t.source.blocks:
			mark, err = b.mark, t.run.feed(b)
			t.source.used <- struct{}{}
		case r := <-t.requests:
			err = t.answer(r)
		case <-tick.C:
			err = t.check()
		}
		if err == nil && (mark || t.run.Mode == client.Done || time.Now().After(t.due)) {
			t.run.step()
			err = t.publish()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *run) feed(b block) error {
	r.Fresh, r.notes, r.misfit = true, b.warnings, b.misfit
	switch {
	case errors.Is(b.err, io.EOF):
		return r.finish(r.tuner.Finish())
	case b.err != nil:
		return b.err
	}
	r.tuner.MeasureLog(b.log)
	return r.tuner.Feed(b.jobs)
}
