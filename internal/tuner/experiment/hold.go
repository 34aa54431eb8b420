package experiment

import (
	"cmp"
	"slices"
)

const (
	// A mean sojourn of alarmFactor times the centre's is a backlog, if it is also
	// twice the worst that the service has recovered from by itself. With less, a busy
	// period ends a trial; with more, a backlog grows for longer.
	alarmFactor = 5
	// After this many holds in a row have hurt, the service is taken to have changed.
	// Fewer may be one long burst, and more keep θ waiting.
	mostHurts = 3
	// The level rests on the last of so many parts of the jobs. With fewer it remembers
	// an earlier θ, and with more it is noisy.
	levelParts = 3
)

// endHold takes the result of a hold.
func (e *Experiment) endHold(r result) {
	switch {
	case !slices.Equal(e.Centre, e.Good) && (r.Ending == overloaded || r.Ending == hurt && (r.Jobs == 0 || r.failing())):
		e.retreat()
	case r.Ending == overloaded && !e.written():
		overloads := e.Overloads + 1
		e.forget()
		e.Base, e.Overloads = r, overloads
		e.beginSearch()
	case r.Ending == hurt:
		e.Hurts++
		if e.followsTarget() && !r.failing() {
			e.step()
		} else if e.Hurts >= mostHurts {
			e.forget()
			e.Base = result{}
		}
		e.Aftermath = true
		e.beginHold()
	case e.Trial.Draining && !e.followsTarget():
		e.Overloads = 0
		e.beginHold() // that one was too short to compare with
	default:
		e.Good, e.Overloads, e.Hurts = e.Centre, 0, 0
		e.Round.Drained = e.Trial.Draining && r.Measure() <= e.problem.Optimizer.Target
		e.adopt(r)
		if e.Searched || !e.searches() {
			e.Searched = true
			e.beginSides()
		} else {
			e.beginSearch()
		}
	}
}

// retreat goes back from a new centre that has proved harmful.
func (e *Experiment) retreat() {
	bad := e.Centre
	e.restartAt(e.Good)
	e.fenceOff(e.Good, bad)
	e.Target.Memory, e.Aftermath = max(e.Target.Memory, e.length()), true
	e.beginHold()
}

// adopt takes a measurement at the centre as what is usual there.
func (e *Experiment) adopt(r result) {
	e.Base = r
	if r.Ending != complete || e.Trial.Draining && e.Level.Jobs > 0 {
		return
	}
	l := &e.Level
	l.Jobs = min(l.Jobs, e.Age/levelParts) + r.Jobs
	if !e.Searched {
		l.Jobs = r.Jobs
	}
	weight := r.Jobs / l.Jobs
	l.Measure += weight * (r.Measure() - l.Measure)
	l.Sojourn += weight * (r.MeanSojourn() - l.Sojourn)
	l.Scale += weight * (e.scale(r) - l.Scale)
	e.First, e.Worst = cmp.Or(e.First, l.Sojourn), max(e.Worst, e.Shifts.worst())
	e.Quickest = min(cmp.Or(e.Quickest, l.Sojourn), l.Sojourn)
	e.Alarm = max(alarmFactor*l.Sojourn, 2*e.Worst)
	if o := &e.problem.Optimizer; o.HasTarget {
		e.Alarm = max(e.Alarm, cmp.Or(e.problem.Gradient.Threshold, 2*o.Target)) // a delay that is asked for is none
	}
}
