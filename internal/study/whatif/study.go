package whatif

import (
	"context"
	"errors"
	"math"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/study/estimate"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// A study is one run's jobs, and a method that evaluates any θ from them.
type study struct {
	problem      *problem.Problem
	run          uint64
	start        []float64
	method       Method
	regenerative bool

	sample                *estimate.Sample
	replications, horizon int64 // 0 in the steady state
	jobs, cycles          int64 // the most to take; no cycles is no limit
}

// newStudy chooses and checks the method. Where none is named, a simulation with
// a horizon or with cycles gets the best likelihood ratio that is valid.
func newStudy(p *problem.Problem, run uint64) (*study, error) {
	s := &study{problem: p, run: run, start: p.Start(run), method: Method(p.WhatIf.Method)}
	if p.Live {
		_, err := p.Open(run)
		return nil, err
	}
	s.regenerative = p.WhatIf.Regenerative || p.Estimate.Horizon == nil
	if s.method == "" {
		s.method = IPALR
		if s.check() != nil {
			s.method = SFLR
		}
		if s.check() != nil || !p.WhatIf.Regenerative && p.Estimate.Horizon == nil {
			s.method = Replay
		}
	}
	if s.method == Replay {
		s.regenerative = false
		return s, nil
	}
	return s, s.check()
}

// check refuses likelihood ratios where they are not valid.
func (s *study) check() error {
	p := s.problem
	if len(p.WhatIf.Servers) > 0 {
		return input.Errorf(p.Place("whatif.servers"), `%s has no likelihood ratio for the size of a pool: use whatif.method "replay"`, s.method)
	}
	if p.HasSteps() {
		return input.Errorf(p.Place("whatif.method"), `%s follows a gradient, which cannot see the steps of a formula: use "replay"`, s.method)
	}
	_, err := gradient.NewCurve(p.Model, s.options(), s.start, 1, nil)
	if err == nil {
		return nil
	}
	instead := `"replay"`
	if fault, ok := errors.AsType[*gradient.OptionError](err); ok && fault.Option == "smooth" {
		instead = `"sf-lr" or "replay"`
	}
	return input.Errorf(p.Place("whatif.method"), "%s is not valid here: %w: use %s", s.method, err, instead)
}

// options returns those of the study's [gradient.Curve].
func (s *study) options() gradient.Options {
	o := s.problem.Gradient
	switch {
	case s.method == IPALR && s.regenerative:
		o.Method = gradient.IPAR
	case s.method == IPALR:
		o.Method = gradient.IPA
	case s.regenerative:
		o.Method = gradient.LRR
	default:
		o.Method = gradient.LR
	}
	return o
}

// size decides how many jobs to take. A horizon without replications gets as many
// as the budget allows, since a single one would make no curve.
func (s *study) size(ctx context.Context) error {
	p := *s.problem
	e := &p.Estimate
	s.problem, s.jobs = &p, s.sample.Budget
	if s.regenerative {
		if err := s.sample.CheckEmpties(ctx, s.start, "whatif.method", `"replay"`); err != nil {
			return err
		}
	}
	if s.method == Replay && (p.WhatIf.Regenerative || p.Logged) {
		p.Estimate = config.Estimate{}
	}
	if e.Horizon == nil {
		return nil
	}
	n := max(e.Replications, 1)
	horizon := max(math.Round(e.Horizon(float64(n))), 1)
	switch {
	case !(horizon*float64(n) <= estimate.Longest):
		return input.Errorf(p.Place("estimate.horizon"), "is %g at n = %d: the replications together must have at most 1e15", horizon, n)
	case e.Scheme != config.SchemeEqual:
		return input.Errorf(p.Place("estimate.scheme"), `a curve is of one horizon, so its replications cannot be %q: use "equal"`, e.Scheme)
	case s.regenerative:
		s.cycles = int64(horizon) * n
		s.jobs = s.cycles*numeric.LongestCycle + estimate.Patience
		return nil
	case e.Replications == 0:
		n = max(s.sample.Budget/int64(horizon), 1)
	}
	s.replications, s.horizon, s.jobs = n, int64(horizon), n*int64(horizon)
	e.Replications, e.Horizon = n, func(float64) float64 { return horizon }
	return nil
}
