// Package compare runs variants side by side, on shared random numbers and
// starts, and reduces their runs to a table.
//
// A run is a function of its configuration and its number, and outcomes are
// counted in a fixed order. So the statistics do not depend, by a single bit, on
// which core or machine did which run.
package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/internal/base/input"
)

// Options say how a plan is run. All may be left zero.
type Options struct {
	Runner   Runner // nil is [Local]
	Curves   bool   // asks for [Variant.Curve] and [Variant.Finals]
	Progress func(done, tasks int)
	Log      *zap.Logger
}

// Run carries out the plan, once. When the runs end early, it returns the result
// of those that finished, and the reason. Runs that fail are in [Result.Err].
func (p *Plan) Run(ctx context.Context, o Options) (*Result, error) {
	began := time.Now()
	defer p.removeCopies()
	if err := p.settleTraces(ctx); err != nil {
		return nil, stopped(err, "before the first run")
	}
	problems, err := p.problems(ctx, cmp.Or(o.Log, zap.NewNop()))
	if err != nil {
		return nil, stopped(err, "before the first run")
	}

	if o.Runner == nil {
		o.Runner = Local
	}
	if o.Progress == nil {
		o.Progress = func(int, int) {}
	}
	c := newContest(p, problems, o.Curves)
	o.Progress(0, p.Tasks())
	err = o.Runner(ctx, p, func(task int, outcome Outcome) error {
		c.add(outcome)
		o.Progress(task+1, p.Tasks())
		return nil
	})
	err = stopped(err, fmt.Sprintf("after %d of %d runs", c.rounds, p.Runs))

	first := p.Variants[0]
	r := &Result{
		Parameters: first.Names(), Seed: first.Seed, Planned: p.Runs,
		Interrupted: err != nil, Warnings: append([]string{}, p.Warnings...),
	}
	c.fill(r)
	for i, text := range p.texts {
		r.Variants[i].Config = text
	}
	r.Seconds = time.Since(began).Seconds()
	return r, err
}

// stopped puts an interrupt in words, and leaves any other error as it is.
func stopped(err error, when string) error {
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted " + when)
	}
	return err
}

// Err returns an error if any run failed. It quotes the first.
func (r *Result) Err() error {
	failed, runs, first := 0, 0, -1
	for i, v := range r.Variants {
		failed, runs = failed+v.Failed, runs+v.Failed+v.Runs
		if first < 0 && len(v.Failures) > 0 {
			first = i
		}
	}
	if first < 0 {
		return nil
	}
	v := &r.Variants[first]
	err := fmt.Errorf("%d of %d runs failed, first run %d of %q: %s", failed, runs, v.Failures[0].Run, v.Name, v.Failures[0].Error)
	if v.Failures[0].badInput {
		return &input.Error{Err: err}
	}
	return err
}
