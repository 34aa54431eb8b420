package experiment

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/numeric"
)

// costLaw minimizes measure + cost. After a search (search.go) it is the method of Kiefer
// and Wolfowitz, "Stochastic estimation of the maximum of a regression function":
//
//	hold θ, for ever longer; if the delay there is strange twice in a row, search again
//	try θ − c and θ + c, where ½·H·c² is a few per cent of the objective
//	Y ← the slope between them
//	θ ← π(θ − a/(k·H)·Y), but no further than a side that did no harm
//	k ← k + 1, or k − 1 while Y keeps its sign
//
// This file plans the trials, and newton.go takes the step.
type costLaw struct {
	*course `json:"-"`
	Plan    plan    `json:"plan"` // of the trial in hand
	Search  *search `json:"search,omitempty"`
	Sweeps  int     `json:"sweeps"` // searches that have ended
	Round   round   `json:"round"`
	Base    result  `json:"base"` // the latest measurement at the centre
	// Scale is the recent [costLaw.scale] there.
	Scale numeric.Mean `json:"scale"`

	Memory   float64   `json:"memory"`         // k
	Streak   int       `json:"streak"`         // rounds in a row whose slope had the sign of the one before
	Step     []float64 `json:"step,omitempty"` // the last, in sizes
	SideJobs float64   `json:"side_jobs"`      // that the last side had
	Strange  int       `json:"strange"`        // holds in a row that were unlike those before
	Evidence evidence  `json:"evidence"`
}

const (
	// A hold is longer than a side by one side for each roundsPerHold rounds, up to
	// longestHold sides. So trials grow rare as θ settles, and never cease.
	roundsPerHold, longestHold = 6, 16
	// A job does harm by what it costs beyond twice the objective. A trial may do as much
	// as the objective of harmJobs jobs, or of the part harmPart of its own, or as harmSlow slow jobs.
	harmJobs, harmPart, harmSlow = 60, 0.25, 15
	// A hold is strange if its mean sojourn differs from the last one's by more than this factor.
	strangeFactor = 2.5
)

func newCostLaw(c *course) *costLaw {
	l := &costLaw{course: c}
	l.Memory = numeric.Clamp(l.rounds(), 1, mostRounds)
	return l
}

// rounds returns about how many rounds θ rests on. Summaries and late appliers make fewer and longer ones.
func (l *costLaw) rounds() float64 { return math.Sqrt(l.Experience) / (2 * lengthFactor) }

// advice asks for a steadier load than a target does, and for no headroom: too much costs as much as too little.
func (l *costLaw) advice() advice {
	a := advice{score: 3.5, fall: 5, band: leastChange}
	if l.Strange > 0 { // a shared processor finishes fewer jobs in an overload, and that is no fall of the load
		a.fall = math.Inf(1)
	}
	return a
}

func (l *costLaw) observe(stretch, bool) {}

func (l *costLaw) hold() plan {
	l.Search, l.Round = nil, round{}
	p := l.complete(plan{})
	switch {
	case p.Exact:
	case l.Seen == 0:
		p.Warm = leastJobs // the service may be filling up
	case l.Strange == 0:
		p.Length = max(p.Length, l.SideJobs) * numeric.Clamp(l.rounds()/roundsPerHold, 1, longestHold)
	case l.Base.Ending == overloaded: // no stride has helped, so the next can wait ever longer
		p.Length *= math.Ldexp(1, min(max(l.Strange-2, 0), 6))
	default: // to find out soon whether the service has changed
		p.Length, p.Limit = min(p.Length, 4*leastJobs), harmLimit{}
	}
	return p
}

// complete gives a plan its length and its limit, and makes it the one in hand.
func (l *costLaw) complete(p plan) plan {
	p.Length, p.Exact = l.length(), l.Batch != nil
	if l.Experience == 0 && !p.Exact { // the search compares large differences, but each further parameter dilutes them
		p.Length = max(leastJobs*min(float64(len(l.Centre)), 4), l.lag()/3)
	}
	if l.Base.Ending == complete {
		measure, scale := l.Measure, l.Scale.Value
		if l.Optimizer.HasTarget {
			measure = max(measure, l.Optimizer.Target)
			scale = measure
		}
		budget := scale * max(harmJobs+2*l.Base.inSystem(), harmPart*p.Length)
		p.Limit = harmLimit{measure + scale, max(budget, harmSlow*numeric.Indicator(l.share()))}
		p.Linger = numeric.Indicator(!p.Exact) * 2 * l.Base.MeanSojourn()
	}
	l.Plan = p
	return p
}

func (l *costLaw) conclude(r result) plan {
	if l.Experience > 0 {
		l.Experience += r.Jobs
	}
	switch {
	case l.Search != nil:
		return l.afterStride(r)
	case l.Plan.side():
		return l.afterSide(r)
	}
	return l.afterHold(r)
}

func (l *costLaw) afterHold(r result) plan {
	usual := l.Experience == 0 || l.Base.Ending != complete || math.Abs(math.Log(r.MeanSojourn()/l.Base.MeanSojourn())) < math.Log(strangeFactor)
	if l.Strange++; r.Ending == complete && usual || l.written != nil {
		l.Strange = 0
	}
	if l.Strange > 0 && r.Ending == hurt || l.Strange == 1 && l.Experience > 0 {
		return l.hold() // one may be a burst
	}
	if l.Strange > 0 {
		l.Experience, l.Memory, l.Sweeps, l.SideJobs, l.Evidence = 0, 1, 0, 0, evidence{}
	}
	l.adopt(r)
	if l.Experience == 0 && l.written == nil && (r.Ending == overloaded || l.Gradient.Delta == nil) {
		return l.beginSearch()
	}
	l.Experience = max(l.Experience, 1)
	return l.beginRound()
}

// adopt takes a measurement as what is usual at the centre. That rests on the last third of the jobs.
func (l *costLaw) adopt(r result) {
	l.Base = r.atCentre(len(l.Centre))
	l.Scale.N = min(l.Scale.N, l.Experience/3)
	l.Scale.Add(r.Jobs*l.scale(r), r.Jobs)
	l.Measure += (r.Measure() - l.Measure) * r.Jobs / l.Scale.N
}

// scale returns the length against which a change of the objective is measured. It
// is the objective itself if the cost is linear, and no constant in the cost changes it.
func (l *costLaw) scale(r result) float64 {
	// No slow job among n says only that they are rare.
	return r.Measure() + floats.Norm(l.costSlope(l.Centre), 1) + numeric.Indicator(l.share())/r.Jobs
}

func (l *costLaw) beginRound() plan {
	l.Round = newRound(l.course, l.Base, l.offsets)
	return l.nextSide()
}

func (l *costLaw) afterSide(r result) plan {
	if l.written != nil && r.Ending != hurt {
		l.adopt(r) // the nearest thing to a hold
	}
	l.Round.add(r)
	l.SideJobs = min(r.Jobs, 4*l.Plan.Length)
	if len(l.Round.Todo) == 0 && l.written != nil { // which has no hold but the first
		l.step()
		return l.beginRound()
	}
	return l.nextSide()
}

// nextSide plans the round's next side or, after the last, steps.
func (l *costLaw) nextSide() plan {
	if len(l.Round.Todo) > 0 {
		return l.complete(l.Round.Todo[0])
	}
	l.step()
	return l.hold()
}

func (l *costLaw) describe(s *Status) {
	s.Interval = l.Evidence.interval(l)
	if l.Base.Ending != overloaded {
		return
	}
	s.Phase = Relieving
	switch {
	case l.Strange > 2 && l.Base.failing():
		s.Warning = "most requests fail, and no setting near this one has helped: look for the cause in the service"
	case l.Strange > 2:
		s.Warning = "work arrives faster than it is served, and no setting near this one has helped: widen the bounds, or add capacity"
	}
}

func (l *costLaw) fits() bool {
	d := len(l.Centre)
	return l.Round.fits(d) && l.Scale.N >= 0 && (l.Base.Ending == running || l.Base.fits(d)) &&
		(l.Search != nil && uint(l.Search.Parameter) < uint(d) || l.Search == nil && l.Plan.side() == (len(l.Round.Todo) > 0))
}
