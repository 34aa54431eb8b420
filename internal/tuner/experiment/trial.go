package experiment

import (
	"math"

	"github.com/thetad/thetad/internal/tuner/observed"
)

// A trial holds one setting for some jobs, and says what they showed:
//
//	drop the first tenth of the jobs, which still feel the setting before
//	if the harm passes its limit                 → hurt
//	once there are enough jobs, compare the two halves' backlogs:
//	  if it shrinks                              → drop the first half, and go on
//	  if it keeps growing, or most jobs fail             → overloaded
//	  if the trial has lasted only a few sojourns → go on
//	  else                                       → complete
//
// It takes jobs in the order of their ends, so that its last part does not lack the slow ones.
type trial struct {
	plan
	Setting []float64  `json:"setting"`
	Skipped stretch    `json:"skipped"`
	Halves  [2]stretch `json:"halves"`
	Risen   bool       `json:"risen,omitempty"` // whether the backlog has been seen to grow
	Harm    float64    `json:"harm"`
}

const (
	// burnIn is the part of a trial's jobs that is dropped first.
	burnIn = 0.1
	// A summary is measured, burn-in and all, if it has dilution times as many jobs.
	dilution = 3
	// A trial lasts at least leastSojourns mean sojourns. In a shorter one, most
	// jobs were already in the system when it began.
	leastSojourns = 6
	// Over n jobs, a stable queue's length changes by chance by less than trendScore·√n.
	trendScore = 2
)

// A plan is a trial that a step law asks for.
type plan struct {
	// A side lies Offset sizes from the centre, along Parameter. A hold has no offset.
	Parameter int     `json:"parameter"`
	Offset    float64 `json:"offset"`

	Length float64   `json:"length"` // the jobs to measure
	Limit  harmLimit `json:"limit"`
	// Exact says that Length is the user's: it includes the burn-in, and is never extended.
	Exact bool `json:"exact,omitempty"`
	// The burn-in has at least Warm jobs and Linger seconds, since the first jobs to end at a setting are its quickest.
	Warm   float64 `json:"warm,omitempty"`
	Linger float64 `json:"linger,omitempty"`
}

func (p plan) side() bool { return p.Offset != 0 }

// A harmLimit ends a trial by Page's cumulative sum ("Continuous inspection
// schemes"): harm ← max(harm + value − Level, 0) for each job, until harm > Budget.
// The zero limit ends none.
type harmLimit struct {
	Level  float64 `json:"level"`
	Budget float64 `json:"budget"`
}

// An ending says why a trial is over.
type ending string

const (
	running    ending = ""
	complete   ending = "complete"
	hurt       ending = "hurt"
	overloaded ending = "overloaded"
)

// A result is what a trial found.
type result struct {
	stretch
	Ending ending    `json:"ending"`
	Way    []float64 `json:"way"`    // from the centre to the setting, in sizes
	Change []float64 `json:"change"` // and in the parameters' own units
	Dearer float64   `json:"dearer"` // the setting's cost, less the centre's
}

// atCentre returns the result as one of the centre, which has d parameters.
func (r result) atCentre(d int) result {
	r.Way, r.Change, r.Dearer = make([]float64, d), make([]float64, d), 0
	return r
}

func (r result) fits(d int) bool { return len(r.Way) == d && len(r.Change) == d }

// A stretch is consecutive jobs, and the time in which they ended.
type stretch struct {
	observed.Tally
	Seconds float64 `json:"seconds"`
}

func (s *stretch) add(u *stretch) {
	s.Add(&u.Tally)
	s.Seconds += u.Seconds
}

// inSystem returns the mean number of jobs in the system, by Little's law.
func (s stretch) inSystem() float64 {
	if s.Seconds == 0 {
		return 0
	}
	return s.Sojourn / s.Seconds
}

// standardError is that of the mean sojourn, were the jobs independent.
func (s stretch) standardError() float64 {
	mean := s.MeanSojourn()
	return math.Sqrt(max(s.Per(s.Squares)-mean*mean, 0) / s.Jobs)
}

func (s stretch) failing() bool { return 2*s.Failed > s.Jobs }

// add takes jobs that had the trial's setting.
func (t *trial) add(s *stretch) {
	t.Harm = max(t.Harm+s.Value-t.Limit.Level*s.Jobs, 0)
	switch {
	case t.Halves[0].Jobs == 0 && (t.Skipped.Seconds+s.Seconds/dilution < t.Linger || t.Skipped.Jobs+s.Jobs/dilution < max(burnIn*t.Length, t.Warm)):
		t.Skipped.add(s)
	case t.Halves[0].Jobs < t.Length/2:
		t.Halves[0].add(s)
	default:
		t.Halves[1].add(s)
	}
}

// measured returns the jobs that count for a trial with the given ending.
func (t *trial) measured(e ending) stretch {
	s := t.Halves[0]
	s.add(&t.Halves[1])
	if e == hurt {
		s.add(&t.Skipped) // the harm may all lie there
	}
	return s
}

// look says whether the trial is over. Only harm ends it before it may end.
func (t *trial) look(mayEnd bool) ending {
	if t.Limit.Budget > 0 && t.Harm > t.Limit.Budget {
		return hurt
	}
	first, second := &t.Halves[0], &t.Halves[1]
	jobs := first.Jobs + second.Jobs
	if t.Exact && jobs > 0 && jobs+t.Skipped.Jobs >= t.Length && mayEnd {
		return complete
	}
	if jobs < t.Length || !mayEnd {
		return running
	}
	all, trend := t.measured(running), 0.0
	if second.Jobs > 0 && all.Seconds > 0 { // one summary may have filled the trial
		chance := all.Seconds/all.Jobs*math.Sqrt(all.Jobs/2) + math.Hypot(first.standardError(), second.standardError())
		trend = (second.MeanSojourn() - first.MeanSojourn()) / chance
	}
	short := all.Jobs < leastSojourns*all.inSystem()
	switch {
	case trend < -trendScore:
		t.Halves = [2]stretch{*second}
	case trend > trendScore && short && !t.Risen: // the service may only be filling up
		t.Halves, t.Length, t.Risen = [2]stretch{*second}, 1.5*t.Length, true
	case trend > trendScore || all.failing():
		return overloaded
	case short:
		t.Halves, t.Length = [2]stretch{all}, 2*all.Jobs
	default:
		return complete
	}
	return running
}
