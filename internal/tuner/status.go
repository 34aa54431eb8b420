package tuner

import (
	"fmt"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/queue"
)

// Status is where a run stands. Every number in it is finite.
type Status struct {
	N, Jobs     int64 // iterations done, and the jobs that they used
	Theta       []float64
	Recommended []float64    // Theta, or the mean of the iterates
	Interval    [][2]float64 // nil while there is no honest one

	// Before the first iteration Gradient is nil, and the next four are 0
	// but for the mean objective of a run that has ended.
	Gradient      []float64
	Measure       float64
	Objective     float64 // measure + cost or, under a target, the cost
	MeanObjective float64
	ArrivalRate   float64 // before any is turned away

	Target   *Target
	Warnings []string
}

// Target is how the measure stands against its target.
type Target struct {
	Limit float64
	State string // one of the constants below
}

// The states of a [Target].
const (
	TargetMet         = "met"
	TargetMissed      = "missed"
	TargetUnreachable = "unreachable"
)

// targetSlack allows for noise: the cheapest θ puts the measure just at its
// target, so that its recent mean is above it half of the time. With less slack the
// state flickers, and with more a real miss counts as met.
const targetSlack = 1.05

// Recommended returns [Status.Recommended] without allocating. It is for
// reading, and valid until the next iteration.
func (t *Tuner) Recommended() []float64 { return t.optimizer.Recommended() }

// Status returns where the run stands.
func (t *Tuner) Status() Status {
	o, problem := t.optimizer, &t.problem.Optimizer
	s := Status{
		N: o.N(), Jobs: t.Used,
		Theta: slices.Clone(o.Theta()), Recommended: slices.Clone(o.Recommended()), Interval: o.Interval(),
		Warnings: t.Health.warnings(),
	}
	s.MeanObjective = orZero(t.Total / float64(t.Seen))
	if s.N == 0 {
		return s
	}
	if t.Shifts.overloaded(t.problem.Model, s.Theta) {
		s.Warnings = append(s.Warnings, "at this θ work arrives faster than it is served, so the backlog grows without end: "+
			"if θ stays there, widen the bounds or add capacity")
	}
	cost := 0.0
	if problem.Cost != nil {
		cost = problem.Cost(s.Recommended, nil)
	}
	s.Gradient, s.Measure = slices.Clone(o.Gradient()), o.Measure()
	if t.options.Measure.Share() {
		s.Measure = min(s.Measure, 1) // in an overload the optimizer sees a bound on it
	}
	s.Objective = orZero(t.objective(s.Measure, cost))
	s.ArrivalRate = orZero(1 / t.Rate.Gap)
	if problem.HasTarget {
		s.Target = &Target{Limit: problem.Target, State: TargetMissed}
		if o.Unreachable() && s.Measure > problem.Target {
			s.Target.State = TargetUnreachable
			s.Warnings = append(s.Warnings, fmt.Sprintf("no θ in range meets the target of %g, so θ is where the %s is least: "+
				"widen the bounds, add capacity, or raise the target", problem.Target, t.options.Measure))
		} else if s.Measure <= targetSlack*problem.Target {
			s.Target.State = TargetMet
		}
	}
	return s
}

func orZero(x float64) float64 {
	if numeric.Finite(x) {
		return x
	}
	return 0
}

// rateMeter follows the mean gap between arrivals.
type rateMeter struct {
	Gap    float64 `json:"gap"`
	Memory float64 `json:"memory"`
	Time   float64 `json:"time"` // that the open batch has taken
}

func (m *rateMeter) add(jobs *queue.Jobs, from, to int) {
	time := m.Time
	if jobs.Route == nil {
		for _, gap := range jobs.Gap[from:to] {
			time += gap
		}
	} else {
		for _, route := range jobs.Route[from:to] {
			time += route.Since
		}
	}
	m.Time = time
}

// close takes in a batch, and remembers no more jobs than the optimizer does.
func (m *rateMeter) close(memory float64, jobs int64) {
	if n := float64(jobs); n > 0 {
		gap := numeric.Mean{Value: m.Gap, N: min(m.Memory, memory)}
		gap.Add(m.Time, n)
		m.Gap, m.Memory = gap.Value, gap.N
	}
	m.Time = 0
}
