package experiment

import (
	"math"
	"slices"
)

// This file says how long each trial is to be, and what harm it may do.

const (
	// A trial measures leastJobs jobs, or lengthFactor·√N after N jobs, up to
	// mostJobs. Short trials get θ on its way. But each understates the slope by
	// what it leaves to the next, so they must grow for that bias to fade.
	leastJobs, lengthFactor, mostJobs = 150, 5, 8000
	// leastSlow is how many slow jobs a trial would have at the target for a share. With
	// fewer, most trials see none; with more, θ steps seldom.
	leastSlow = 3
	// A hold is longer than a side by one side for each roundsPerHold rounds, up to
	// longestHold sides. So trials grow rare as θ settles, and never cease. Shorter
	// holds pay for more sides, and longer ones are slow to follow a drift.
	roundsPerHold, longestHold = 6, 16

	// A job does harm by what it costs beyond twice the objective. A trial's budget for
	// that is the objective of harmJobs jobs, or of harmPart of its own. A smaller budget ends
	// sound trials for a burst of slow jobs, which biases θ. A larger one hurts more jobs.
	harmJobs, harmPart = 60, 0.25
	// harmSlow is the least such budget for a share, in slow jobs.
	harmSlow = 15
	// A job that fails does harmFailure times the objective of harm. With less, a cheap setting
	// that turns jobs away goes on for long; with more, a few stray failures end a trial.
	harmFailure = 10
	// Each hold in an overload is twice as long as the last, mostDoublings times. With fewer, θ
	// keeps striding in vain; with more, it is slow to notice that the overload has passed.
	mostDoublings = 6
)

// length returns the number of jobs for a side.
func (e *Experiment) length() float64 {
	if e.problem.Batch != nil {
		return e.writtenLength()
	}
	jobs := max(min(lengthFactor*math.Sqrt(e.Age), mostJobs), leastJobs)
	if e.problem.Optimizer.HasTarget && e.problem.Gradient.Measure.Share() {
		jobs = max(jobs, leastSlow/e.problem.Optimizer.Target)
	}
	if e.Base.Ending == complete {
		jobs = max(jobs, (1+2*burnIn)*leastSojourns*e.Base.inSystem())
	}
	if e.Searched {
		return max(jobs, 2*leastJobs, e.Lag) // differences are now small, and most jobs must not go to waiting
	}
	// The search compares large differences, but each further parameter dilutes them.
	const lagParts, mostDiluted = 3, 4 // fewer parts, or more dilution, make its trials dear; the reverse makes them noisy
	return max(jobs, e.Lag/lagParts, leastJobs*min(float64(len(e.Centre)), mostDiluted))
}

// maturity returns the number of rounds so far or, where summaries make trials longer
// than they need be, about the number that would have had as many jobs.
func (e *Experiment) maturity() float64 {
	if e.Grain <= leastJobs {
		return e.Rounds
	}
	return max(e.Rounds, math.Sqrt(e.Age)/(2*lengthFactor))
}

// writtenLength returns the written batch.
func (e *Experiment) writtenLength() float64 {
	const fallback = 100 // for a formula that has left the numbers
	batch := e.problem.Batch(float64(e.N + 1))
	if !(batch < 1e15) {
		batch = fallback
	}
	return max(math.Round(batch), 1)
}

func (e *Experiment) begin(setting []float64, length float64) {
	changes := e.Trial.Setting != nil && !slices.Equal(setting, e.Trial.Setting)
	e.Trial = trial{Setting: setting, Length: length, BurnIn: burnIn * length, Alarm: e.Alarm, Draining: e.Aftermath}
	if e.Seen == 0 && e.problem.Batch == nil {
		e.Trial.BurnIn = leastJobs // the service may be filling up
	}
	if changes {
		e.Trial.Settle = e.problem.Settle
	}
	if e.problem.Batch != nil && !e.Aftermath {
		e.Trial.Exact = true
	} else if e.Base.Ending == complete && changes {
		e.Trial.Linger = 2 * e.Base.MeanSojourn()
	}
	e.Aftermath = false
}

func (e *Experiment) beginSide(setting []float64) {
	e.IsSide = true
	if e.Base.Ending == overloaded {
		e.begin(setting, max(leastJobs, e.Base.Failed))
		e.Trial.Backlog, e.Trial.BurnIn = true, max(e.Trial.BurnIn, e.Lag)
		return
	}
	e.begin(setting, e.length())
	if !e.Trial.Draining {
		e.Trial.Limit = e.harmLimit(setting, e.Base.Measure())
	}
}

func (e *Experiment) beginHold() {
	e.IsSide = false
	length := e.length()
	switch {
	case e.Overloads > 0:
		// No stride has helped. So the next try can wait ever longer, and a long delay
		// may be how the service now is.
		length, e.Alarm = math.Ldexp(leastJobs, min(e.Overloads, mostDoublings)), 0
	case e.Aftermath:
		length = leastJobs // to find out soon whether the centre is overloaded too
	case e.problem.Batch == nil && !e.problem.Optimizer.HasTarget && !e.Trial.Draining:
		length *= min(max(e.maturity()/roundsPerHold, 1), longestHold)
	}
	e.begin(e.Centre, length)
	if e.Base.Ending == complete && !e.Trial.Draining {
		e.Trial.Limit = e.harmLimit(e.Centre, e.Base.Measure())
	}
}

// harmLimit returns the limit for a trial at a setting, given the measure at the centre.
func (e *Experiment) harmLimit(setting []float64, measure float64) harmLimit {
	var scale, dearer float64
	if o := &e.problem.Optimizer; o.HasTarget {
		measure = max(measure, o.Target)
		scale = measure
	} else {
		scale, dearer = e.scale(e.Base), e.cost(setting)-e.cost(e.Base.Setting)
	}
	limit := harmLimit{
		Level:  measure + scale - min(dearer, 0),
		Budget: scale * max(harmJobs+2*e.Base.inSystem(), harmPart*e.length()),
		// However cheap a setting is, it hurts if it makes jobs fail.
		Failure: harmFailure * scale, Failing: 2 * e.Base.FailedShare(),
	}
	if e.problem.Gradient.Measure.Share() {
		limit.Budget = max(limit.Budget, harmSlow)
	}
	return limit
}
