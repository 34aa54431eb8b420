// Package problem describes what is to be optimized, as a plain value. The loop
// and the studies work on it, and know nothing of the file that it came from.
package problem

import (
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/optimizer"
	"github.com/thetad/thetad/queue"
)

// Parameter is one component of θ: its name, bounds and guard rails.
type Parameter = config.Parameter

// Problem is a queue, an objective, and the method that is to minimize it. To
// vary one, copy it and replace fields. Its slices and its model are shared.
type Problem struct {
	Seed       uint64
	Parameters []Parameter
	Names      func() []string // of the parameters
	Model      *queue.Model
	Live       bool // whether the jobs come from a running service
	Logged     bool // whether they come from a log

	Traffic queue.Traffic // what simulated jobs are drawn from
	Trace   config.Trace  // where logged jobs are read
	Budget  int64         // the jobs that a run may take; 0 is no limit
	// Open returns all the jobs of a run. It is for the caller to stop at the budget.
	Open func(run uint64) (config.Jobs, error)

	Gradient  gradient.Options        // with the measure
	Optimizer optimizer.Options       // with the bounds, constraints, cost and target
	Batch     func(n float64) float64 // the size of batch n; nil is automatic

	Experiment bool    // whether to try the real θ, and replay nothing
	Percentile float64 // as in [config.Config]
	Failure    float64 // likewise
	// These are the keys of [live], in seconds. They are 0 unless the run is live.
	Lateness, Settle, Dwell float64

	// Start returns the first θ of a run. Draw returns a random θ from all over the region.
	Start, Draw func(run uint64) []float64

	// These say how the problem is to be studied. The loop has no use for them.
	Variant  string    // its name in a comparison
	Optimum  []float64 // nil if none is given
	Estimate config.Estimate
	WhatIf   config.WhatIf

	// These are for showing it.
	Name           string
	Paced          bool // whether jobs are slowed to a speed that can be watched
	Warnings       []string
	Describe, Text func() string // in words, and as TOML

	// File and Place say where the problem, and one of its keys, were written.
	// They are for errors.
	File  string
	Place func(key string) string

	facts func() []config.Fact // the keys of the queue and the measure, each spelt in one way
}

// Of returns the problem that a configuration states.
func Of(c *config.Config) *Problem {
	unlimited := *c
	unlimited.Budget = 0
	var live config.Live
	if c.Source == config.SourceLive {
		live = c.Live
	}
	return &Problem{
		Experiment: c.Experiment, Percentile: c.Percentile, Failure: c.Failure,
		Lateness: live.Lateness.Seconds(), Settle: live.Settle.Seconds(), Dwell: live.Dwell.Seconds(),
		Seed: c.Seed, Parameters: c.Parameters, Model: c.Model, Live: c.Source == config.SourceLive,
		Gradient: c.Gradient, Optimizer: c.Optimizer, Batch: c.Batch,
		Logged: c.Source == config.SourceTrace, Traffic: c.Traffic, Trace: c.Trace, Budget: c.Budget, Open: unlimited.Open,
		Variant: c.Variant, Optimum: c.Compare.Optimum, Estimate: c.Estimate, WhatIf: c.WhatIf,
		Name: c.Name, Paced: c.Pace > 0, Warnings: c.Warnings, Describe: c.Describe, Text: c.Text,
		Names: c.Names, Start: c.Start, Draw: c.Draw, File: c.File, Place: c.Place, facts: c.Shape,
	}
}

// Simulated reports whether the jobs are drawn from [Problem.Traffic].
func (p *Problem) Simulated() bool { return !p.Live && !p.Logged }

// Cost returns the cost of θ, or 0 if there is none. Unless grad is nil, a cost stores its gradient there.
func (p *Problem) Cost(theta, grad []float64) float64 {
	if p.Optimizer.Cost == nil {
		return 0
	}
	return p.Optimizer.Cost(theta, grad)
}

// Objective returns what is minimized: measure + cost or, under a target, the cost alone.
func (p *Problem) Objective(measure, cost float64) float64 {
	if p.Optimizer.HasTarget {
		return cost
	}
	return measure + cost
}

// Limit returns the target in the unit in which the measure is shown: for a percentile, in seconds.
func (p *Problem) Limit() float64 {
	if p.Percentile > 0 {
		return p.Gradient.Threshold
	}
	return p.Optimizer.Target
}

// ByDefault returns the same problem, to be solved by the default method.
func (p *Problem) ByDefault() *Problem {
	q, g := *p, &p.Gradient
	q.Gradient = gradient.Options{Method: gradient.Auto, Measure: g.Measure, Threshold: g.Threshold, Laws: g.Laws, Min: g.Min, Max: g.Max}
	q.Optimizer.Step, q.Optimizer.Average, q.Batch, q.WhatIf = nil, false, nil, config.WhatIf{}
	q.Experiment = p.Experiment && p.HasSteps() // no other method can see them
	return &q
}
