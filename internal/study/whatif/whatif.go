// Package whatif estimates the objective and its gradient over the whole range
// of θ, from one run or one log.
package whatif

import (
	"context"
	"fmt"
	"slices"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/study/estimate"
)

// The points of a curve where nothing says how many, and those from which an
// optimum is sought where no curve is wanted.
const defaultPoints, seedPoints = 41, 9

// Run draws the curves of a configuration.
func Run(ctx context.Context, c *config.Config) (*Result, error) {
	s, err := newStudy(c, 0)
	if err != nil {
		return nil, err
	}
	if s.sample, err = estimate.Open(ctx, c, 1); err != nil {
		return nil, err
	}
	defer s.sample.Close()
	if err := s.size(ctx); err != nil {
		return nil, err
	}

	count := c.WhatIf.Points
	if count == 0 {
		count = defaultPoints
	}
	thetas, axes := curves(c.Optimizer.Region, s.start, count)
	probes, best, err := s.solve(ctx, thetas)
	if err != nil {
		return nil, err
	}
	r := s.describe(&probes[0], best)
	for i, axis := range axes {
		r.Points = append(r.Points, s.point(&probes[1+i]))
		r.Points[i].Axis = c.Parameters[axis].Name
	}
	for _, servers := range c.WhatIf.Servers {
		pool, err := s.pool(ctx, servers)
		if err != nil {
			return nil, err
		}
		r.Pools = append(r.Pools, pool)
	}
	return r, nil
}

// solve evaluates the start, then the thetas, then some more where there are
// several parameters, and refines the best of them all. That is nil if none will do.
func (s *study) solve(ctx context.Context, thetas [][]float64) (probes []probe, best *probe, err error) {
	thetas = slices.Concat([][]float64{s.start}, thetas, scattered(s.config))
	if probes, err = s.evaluate(ctx, thetas); err != nil {
		return nil, nil, err
	}
	best, err = newSearch(s).from(ctx, probes)
	return probes, best, err
}

// optimum solves without drawing curves.
func (s *study) optimum(ctx context.Context) (start, best *probe, err error) {
	thetas, _ := curves(s.config.Optimizer.Region, s.start, max(seedPoints/len(s.start), 2))
	probes, best, err := s.solve(ctx, thetas)
	if err != nil {
		return nil, nil, err
	}
	return &probes[0], best, nil
}

// pool replays the same jobs with another number of servers.
func (s *study) pool(ctx context.Context, servers int) (Pool, error) {
	resized, c, model := *s, *s.config, *s.config.Model
	model.Stations = slices.Clone(model.Stations)
	model.Stations[c.WhatIf.Station].Servers = servers
	resized.config, c.Model = &c, &model
	start, best, err := resized.optimum(ctx)
	if err != nil {
		return Pool{}, err
	}
	pool := Pool{Servers: servers, AtStart: s.point(start), AtOptimum: s.point(best)}
	if c.Optimizer.HasTarget {
		pool.Met = new(best.measure <= c.Optimizer.Target)
	}
	return pool, nil
}

func (s *study) describe(start, best *probe) *Result {
	c := s.config
	r := &Result{
		Method: s.method, Regenerative: s.regenerative, Measure: c.Gradient.Measure,
		Start: present.ByName(c.Names(), s.start), AtStart: new(s.point(start)),
		Jobs: start.jobs, Replications: s.replications, Horizon: s.horizon,
		Warnings: append([]string{}, s.sample.Warnings...),
	}
	warnf := func(format string, args ...any) { r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...)) }
	if s.regenerative {
		r.Cycles = start.samples
	}
	if c.Optimizer.HasTarget {
		r.Target = &Target{Limit: c.Optimizer.Target, Met: best != nil && best.measure <= c.Optimizer.Target}
	}
	if best == nil {
		warnf(`no point is reliable, so there is no optimum: take more jobs, a shorter horizon, or whatif.method "replay"`)
		return r
	}
	r.AtOptimum = new(s.point(best))
	r.Optimum = r.AtOptimum.Theta
	if r.Target != nil && !r.Target.Met {
		warnf("no reliable θ meets the target %g: the least %s is %.4g", r.Target.Limit, r.Measure, best.measure)
	}
	if best.fenced {
		warnf("the optimum is at the edge of the reliable points, and the true one may lie beyond: move start that way")
	}
	if utilization, _ := s.sample.Load(c.Model, best.theta); utilization >= 1 && s.horizon == 0 {
		warnf("at the optimum the utilization is %.3g: the backlog grows for as long as the jobs last", utilization)
	} else if !best.reliable {
		warnf("the jobs are too few to judge the optimum by: raise optimizer.budget or estimate.replications")
	}
	return r
}

// CheckCounterpart reports whether [Counterpart] is valid for the configuration.
func CheckCounterpart(c *config.Config) error {
	_, err := newCounterpart(c, 0)
	return err
}

func newCounterpart(c *config.Config, run uint64) (*study, error) {
	if c.Source == config.SourceSimulated && c.Budget == 0 {
		return nil, input.Errorf(c.Place("optimizer.budget"), "the stochastic counterpart needs a number of jobs: set a budget")
	}
	steady := *c
	steady.Estimate, steady.WhatIf = config.Estimate{}, config.WhatIf{Method: c.WhatIf.Method, Regenerative: true}
	return newStudy(&steady, run)
}

// Counterpart solves the regenerative stochastic counterpart of one run: it
// simulates c.Budget jobs at c.Start(run), and returns the θ that is best on the
// reliable part of the curve that they give, and the number of jobs it took.
// Where no part is reliable, θ stays at the start. With the method replay, it is
// the best θ for those same jobs.
func Counterpart(ctx context.Context, c *config.Config, run uint64) (theta []float64, jobs int64, err error) {
	s, err := newCounterpart(c, run)
	if err != nil {
		return nil, 0, err
	}
	if s.sample, err = estimate.Open(ctx, c, 1); err != nil {
		return nil, 0, err
	}
	defer s.sample.Close()
	s.jobs = s.sample.Budget
	start, best, err := s.optimum(ctx)
	if err != nil {
		return nil, 0, err
	}
	if best == nil {
		best = start
	}
	return best.theta, s.jobs, nil
}
