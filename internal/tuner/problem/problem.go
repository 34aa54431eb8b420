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
	Model      *queue.Model
	Live       bool // whether the jobs come from a running service

	Gradient  gradient.Options        // with the measure
	Optimizer optimizer.Options       // with the bounds, constraints, cost and target
	Batch     func(n float64) float64 // the size of batch n; nil is automatic

	// Start returns the first θ of a run.
	Start func(run uint64) []float64

	// File and Place say where the problem, and one of its keys, were written.
	// They are for errors.
	File  string
	Place func(key string) string
}

// Of returns the problem that a configuration states.
func Of(c *config.Config) *Problem {
	return &Problem{
		Seed: c.Seed, Parameters: c.Parameters, Model: c.Model, Live: c.Source == config.SourceLive,
		Gradient: c.Gradient, Optimizer: c.Optimizer, Batch: c.Batch,
		Start: c.Start, File: c.File, Place: c.Place,
	}
}
