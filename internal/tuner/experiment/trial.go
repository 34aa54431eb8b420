package experiment

import (
	"cmp"
	"math"

	"github.com/thetad/thetad/internal/tuner/observed"
)

const (
	// burnIn is the part of a trial's jobs that is dropped first, since they still
	// feel the setting before. Less understates the slope; more wastes jobs.
	burnIn = 0.1
	// A summary is measured, burn-in and all, if it has dilution times as many jobs. With
	// fewer, the setting before weighs too much in it; with more, whole summaries are wasted.
	dilution = 3
	// A trial lasts at least leastSojourns mean sojourns. In a shorter one, most
	// jobs were already in the system when it began. Longer ones make θ slow.
	leastSojourns = 6
	// extension is by how much a trial that proves too short is made longer. With less
	// it is judged again too soon, and with more an overload is seen late.
	extension = 1.5
	// A backlog grows if the sojourn rises by this many seconds a second, and by
	// trendScore standard errors, at growthLooks looks in a row. With less, a slow
	// service, or one that is just filling up, would pass for overloaded.
	growthRate, trendScore, growthLooks = 0.03, 3, 2
	// A backlog drains fast enough if the sojourn falls by this many seconds a second.
	// With less, θ waits long at a setting that barely copes; with more, it strides further than it need.
	drainRate = 0.1
	// leftOverRatio is the ratio of the sojourns in a trial's halves above which the
	// first still holds what an earlier trial left behind. With less, noise prolongs
	// the trial; with more, the backlog is taken for the setting's own delay.
	leftOverRatio = 3
)

// An ending says why a trial is over.
type ending string

const (
	running    ending = ""
	complete   ending = "complete"
	hurt       ending = "hurt"       // it was ended early, having done too much harm
	overloaded ending = "overloaded" // its backlog grew, or most of its jobs failed
)

// A stretch is consecutive jobs, and the time in which they ended.
type stretch struct {
	observed.Tally
	Seconds float64 `json:"seconds"`
}

func (s *stretch) add(u stretch) {
	s.Add(u.Tally)
	s.Seconds += u.Seconds
}

// inSystem returns the mean number of jobs in the system, by Little's law.
func (s stretch) inSystem() float64 {
	if s.Seconds == 0 {
		return 0
	}
	return s.Sojourn / s.Seconds
}

func (s stretch) failing() bool { return 2*s.Failed > s.Jobs }

// A trial is the time spent at one setting. It takes jobs in the order in which
// they end, and not by their arrival, so that its last part does not lack the slow ones.
type trial struct {
	Setting []float64 `json:"setting"`
	Length  float64   `json:"length"`  // the jobs to measure
	BurnIn  float64   `json:"burn_in"` // and those to drop before
	Settle  float64   `json:"settle"`  // the seconds until the setting works
	Linger  float64   `json:"linger"`  // and for which the one before is still felt after that
	Limit   harmLimit `json:"limit"`
	// Exact says that Length is the user's: it includes the burn-in, and is never extended.
	Exact bool `json:"exact,omitempty"`
	// Alarm is the mean sojourn above which there is a backlog. It is 0 while nothing
	// is known of the service, and only a backlog's growth can then show it.
	Alarm float64 `json:"alarm,omitempty"`
	// Backlog says that one is known to be there, and the trial asks whether it drains.
	Backlog bool `json:"backlog,omitempty"`
	// Draining says that the trial is to wait until what an earlier one left behind is gone.
	Draining bool `json:"draining,omitempty"`

	Progress progress `json:"progress"`
}

type progress struct {
	Strays  float64    `json:"strays"`  // the latest jobs, if they had another θ
	Skipped stretch    `json:"skipped"` // the burn-in
	Halves  [2]stretch `json:"halves"`
	Elapsed float64    `json:"elapsed"` // since the first job at this setting
	Harm    float64    `json:"harm"`
	Growing int        `json:"growing"` // looks in a row
}

// A harmLimit ends a trial by Page's cumulative sum ("Continuous inspection
// schemes"): harm ← max(harm + value − Level, 0) for each job, until harm > Budget.
// The zero limit ends none.
type harmLimit struct {
	Level  float64 `json:"level"`
	Budget float64 `json:"budget"`
	// Failure is added for each failed job, beyond the share Failing of them.
	Failure float64 `json:"failure"`
	Failing float64 `json:"failing"`
}

// A result is what a trial found.
type result struct {
	stretch
	Setting []float64 `json:"setting"`
	Ending  ending    `json:"ending"`
}

func (t *trial) result(e ending) result {
	r := result{t.Progress.Halves[0], t.Setting, e}
	r.add(t.Progress.Halves[1])
	if e == hurt {
		r.add(t.Progress.Skipped) // the harm may all lie there
	}
	return r
}

// add takes jobs that had the trial's setting, and reports whether they are measured.
func (t *trial) add(s stretch) (measured bool) {
	p := &t.Progress
	p.Strays = 0
	p.Elapsed += s.Seconds
	// A summary counts if no more than its own burn-in came too early.
	since := p.Elapsed - (1-burnIn)*s.Seconds - t.Settle
	if since < 0 {
		return false
	}
	p.Harm = max(p.Harm+s.Value-t.Limit.Level*s.Jobs+t.Limit.Failure*(s.Failed-t.Limit.Failing*s.Jobs), 0)
	switch {
	case p.Halves[0].Jobs == 0 && (p.Skipped.Jobs+s.Jobs/dilution < t.BurnIn || since < t.Linger):
		p.Skipped.add(s)
		return false
	case p.Halves[0].Jobs < t.Length/2:
		p.Halves[0].add(s)
	default:
		p.Halves[1].add(s)
	}
	return true
}

// look says whether the trial is over. One that has had its jobs, but is too short
// to tell, goes on. It drops its first half if the delay is on the move.
func (t *trial) look(dwell float64) ending {
	p := &t.Progress
	if t.Limit.Budget > 0 && p.Harm > t.Limit.Budget {
		return hurt
	}
	jobs := p.Halves[0].Jobs + p.Halves[1].Jobs
	if t.Exact && jobs > 0 {
		jobs += p.Skipped.Jobs
	}
	if jobs < t.Length || p.Elapsed < dwell {
		return running
	}
	all := t.result(running)
	if all.failing() {
		return overloaded
	}
	first, second := p.Halves[0], p.Halves[1]
	long := all.Jobs >= leastSojourns*all.inSystem()
	alarming := t.Alarm > 0 && cmp.Or(second, first).MeanSojourn() > t.Alarm
	leftOver := t.Draining && second.Jobs > 0 && first.MeanSojourn() > leftOverRatio*second.MeanSojourn()
	rise := second.MeanSojourn() - first.MeanSojourn()
	rate := rise / (all.Seconds / 2)
	plain := second.Jobs > 0 && math.Abs(rise) > trendScore*math.Hypot(first.standardError(), second.standardError())
	p.Growing++
	if !plain || rate < growthRate || t.Alarm > 0 && long {
		p.Growing = 0
	}
	switch {
	case t.Exact || long && !alarming && !leftOver && p.Growing == 0:
		return complete
	case second.Jobs == 0: // one summary has filled the trial, and a trend takes two
		t.Length = max(t.Length, 2*first.Jobs)
	case leftOver || rate < -drainRate && (plain || t.Backlog || t.Draining):
		p.Halves = [2]stretch{second}
	case alarming || t.Backlog || t.Alarm == 0 && p.Growing >= growthLooks:
		return overloaded
	case p.Growing > 0:
		p.Halves, t.Length = [2]stretch{second}, extension*t.Length
	default:
		p.Halves, t.Length = [2]stretch{all.stretch}, extension*t.Length
	}
	return running
}

// standardError is that of the mean sojourn, were the jobs independent.
func (s stretch) standardError() float64 {
	mean := s.MeanSojourn()
	return math.Sqrt(max(s.Per(s.Squares)-mean*mean, 0) / s.Jobs)
}
