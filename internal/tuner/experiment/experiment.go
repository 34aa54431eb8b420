package experiment

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/optimizer"
	"github.com/thetad/thetad/queue"
)

const (
	// A trial measures leastJobs jobs, or lengthFactor·√N after N jobs, up to
	// mostJobs. Short trials get θ on its way. But each understates the slope by
	// what it leaves to the next, so they must grow for that bias to fade.
	leastJobs, lengthFactor, mostJobs = 150, 4, 8000
	// leastSlow is how many slow jobs a trial would have at the target for a share.
	leastSlow = 3
	// A hold is longer than a side by one side for each roundsPerHold rounds, up to
	// longestHold sides. So trials grow rare as θ settles, and never cease.
	roundsPerHold, longestHold = 4, 16

	// A trial may cost harmJobs times the objective, or harmPart of what its jobs
	// would have cost at the centre, beyond twice the objective for each job. A
	// smaller budget ends sound trials for a burst of slow jobs, which biases θ.
	harmJobs, harmPart = 40, 0.25
	// harmSlow is the least such budget for a share, in slow jobs.
	harmSlow = 15
)

// Experiment is one run. Its state survives [encoding/json] between any two jobs
// or summaries, into an Experiment with the same parameters and measure.
type Experiment struct {
	problem   *problem.Problem
	seed      uint64
	optimizer *optimizer.Optimizer
	partial   observed.Tally // of a summary whose last bucket is yet to come
	state
}

type state struct {
	Centre []float64  `json:"centre"` // the optimizer's θ, on the grid
	Good   []float64  `json:"good"`   // the last centre that is known to do no harm
	Base   result     `json:"base"`   // the latest measurement at a centre
	Fences [][2]fence `json:"fences"` // below and above each parameter

	Trial  trial   `json:"trial"`
	IsSide bool    `json:"is_side"`
	Search *search `json:"search,omitempty"`
	Round  round   `json:"round"`
	// Aftermath says that a trial has hurt, so the next must let its backlog drain.
	Aftermath bool `json:"aftermath,omitempty"`
	// Lag is the recent number of jobs that a change of θ takes to reach.
	Lag    float64 `json:"lag"`
	Waited float64 `json:"waited"` // such jobs of the present trial

	learning
	Slopes []average `json:"slopes"` // the elasticity of the guide, by parameter
	Clock  clock     `json:"clock"`
	record
}

// learning is what is forgotten when the load or the service has changed.
type learning struct {
	Searched  bool    `json:"searched"`
	Age       float64 `json:"age"`       // jobs since then
	Rounds    float64 `json:"rounds"`    // rounds with sides since then
	Overloads int     `json:"overloads"` // holds in a row that were overloaded
	Shifts    shifts  `json:"shifts"`

	Cost   costGain   `json:"cost"`
	Target targetGain `json:"target"`
}

// New returns the given run of a problem, before its first job.
func New(p *problem.Problem, run uint64) (*Experiment, error) {
	start := p.Grid().Fit(p.Start(run))
	e := &Experiment{problem: p, seed: queue.NewStream(p.Seed, run, "order").Uint64()}
	e.Fences, e.Slopes = make([][2]fence, len(start)), make([]average, len(start))
	var err error
	if e.optimizer, err = optimizer.New(start, e.options()); err != nil {
		return nil, err
	}
	e.Centre, e.Good = start, start
	e.beginHold()
	return e, nil
}

// options are the optimizer's. The automatic gain keeps a target's multiplier itself.
func (e *Experiment) options() optimizer.Options {
	o := e.problem.Optimizer
	if !e.written() {
		o.HasTarget, o.Average = false, false
	}
	return o
}

// written reports whether the gain is the user's. There is then no search, and no hold but the first.
func (e *Experiment) written() bool { return e.problem.Optimizer.Step != nil }

// Setting returns the θ to apply now. Like the other slices that an Experiment
// returns, it must not be changed.
func (e *Experiment) Setting() []float64 { return e.Trial.Setting }

// Fallback returns the last setting that is known to do no harm.
func (e *Experiment) Fallback() []float64 { return e.Good }

// Add takes a job with its tally, and reports whether that has ended an iteration.
func (e *Experiment) Add(j *observed.Job, t observed.Tally) bool {
	if j.Summary {
		e.partial.Add(t)
		if j.More {
			return false
		}
		t, e.partial = e.partial, observed.Tally{}
	}
	if t.Jobs == 0 {
		return false
	}
	seconds, stalled := e.Clock.advance(j, t.Jobs, e.problem)
	s, n := stretch{t, seconds}, e.N
	e.note(j, s)
	if stalled && !slices.Equal(e.Trial.Setting, e.Good) {
		e.end(result{Setting: e.Trial.Setting, Ending: hurt})
	} else if e.Matches(j.Theta, e.Trial.Setting) {
		e.measure(s)
	} else {
		e.stray(s)
	}
	return e.N > n
}

// measure takes jobs that had the trial's setting.
func (e *Experiment) measure(s stretch) {
	e.Age += s.Jobs
	e.Round.All.Add(s.Tally)
	measured := e.Trial.add(s, e.problem.Settle)
	if !measured && e.Trial.Progress.Skipped.Jobs == 0 {
		e.Waited += s.Jobs
	}
	if measured && !e.IsSide && !e.written() && e.Shifts.add(s.Tally, e.length()) {
		e.Forget()
		return
	}
	if ending := e.Trial.look(e.problem.Dwell); ending != running {
		e.end(e.Trial.result(ending))
	}
}

// stray takes jobs that had another θ. A few are stragglers, or come before the
// service has applied a change, and a target must count them. A long run of them
// is a pause or a pin, after which the trial starts again.
func (e *Experiment) stray(s stretch) {
	p := &e.Trial.Progress
	p.Strays += s.Jobs
	if p.Elapsed == 0 {
		e.Waited += s.Jobs
	}
	if p.Strays <= e.Trial.Length+2*e.Lag {
		e.Round.All.Add(s.Tally)
	} else if p.Elapsed > 0 {
		*p = progress{Strays: p.Strays}
	}
}

// end takes the result of the present trial, and begins the next.
func (e *Experiment) end(r result) {
	e.remember(r)
	// A pause must not pass for a slow service, so the lag at most doubles.
	e.Lag, e.Waited = min(e.Waited, 2*e.Lag+leastJobs), 0
	switch {
	case e.Search != nil:
		e.endStride(r)
	case e.IsSide:
		e.endSide(r)
	default:
		e.endHold(r)
	}
}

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
		jobs = max(jobs, extension*leastSojourns*e.Base.inSystem())
	}
	if e.Searched {
		jobs = max(jobs, e.Lag) // or most jobs would go to waiting
	}
	return jobs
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
	e.Trial = trial{Setting: setting, Length: length, Backlog: e.Aftermath, Draining: e.Aftermath}
	if e.problem.Batch != nil && !e.Aftermath {
		e.Trial.Exact = true
	} else if e.Base.Ending == complete {
		e.Trial.Linger = 2 * e.Base.MeanSojourn()
	}
	e.Aftermath = false
}

func (e *Experiment) beginSide(setting []float64) {
	e.IsSide = true
	e.begin(setting, e.length())
	if e.Base.Ending == overloaded {
		e.Trial.Length, e.Trial.Backlog, e.Trial.Draining = max(leastJobs, e.Base.Failed), true, false
	} else if !e.Trial.Draining {
		e.Trial.Limit = e.harmLimit(setting, e.Base.Measure())
	}
}

func (e *Experiment) beginHold() {
	e.IsSide = false
	length := e.length()
	switch {
	case e.Overloads > 0:
		// No stride has helped, so the next try can wait ever longer.
		length = math.Ldexp(leastJobs, min(e.Overloads, 6))
	case e.Aftermath:
		length = leastJobs // to find out soon whether the centre is overloaded too
	case e.problem.Batch == nil && !e.problem.Optimizer.HasTarget:
		length *= min(max(e.Rounds/roundsPerHold, 1), longestHold)
	}
	e.begin(e.Centre, length)
	if e.Rounds > 0 || e.Target.Memory > 0 {
		e.Trial.Doubts = 1 // there is much to lose by a false alarm
	}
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
		Budget: scale * max(harmJobs, harmPart*e.length()),
		// However cheap a setting is, it hurts if it makes jobs fail.
		Failure: 10 * scale, Failing: 2 * e.Base.FailedShare(),
	}
	if e.problem.Gradient.Measure.Share() {
		limit.Budget = max(limit.Budget, harmSlow)
	}
	return limit
}

// endHold takes the result of a hold.
func (e *Experiment) endHold(r result) {
	leapt := !slices.Equal(e.Centre, e.Good)
	switch {
	case leapt && (r.Ending == overloaded || r.Ending == hurt && (r.Jobs == 0 || r.failing())):
		bad := e.Centre
		e.restartAt(e.Good)
		e.fenceOff(e.Good, bad)
		e.Target.Memory, e.Aftermath = max(e.Target.Memory, e.length()), true
		e.beginHold()
	case r.Ending == overloaded && !e.written():
		overloads := e.Overloads + 1
		e.forget()
		e.Base, e.Overloads = r, overloads
		e.beginSearch()
	case r.Ending == hurt:
		if e.problem.Optimizer.HasTarget && !e.written() && !r.failing() {
			e.step()
		}
		e.Aftermath = true
		e.beginHold()
	default:
		e.Base, e.Good, e.Overloads = r, e.Centre, 0
		if e.Searched || e.written() || e.problem.Optimizer.HasTarget || e.problem.Gradient.Delta != nil {
			e.Searched = true
			e.beginSides()
		} else {
			e.beginSearch()
		}
	}
}

// restartAt makes a setting that has been measured the centre, and the optimizer's start.
func (e *Experiment) restartAt(setting []float64) {
	if fresh, err := optimizer.New(setting, e.options()); err == nil { // as New has found
		e.optimizer, e.Centre, e.Good = fresh, setting, setting
	}
	e.Round, e.Shifts = round{}, shifts{}
}

// Forget starts the search again from the centre, since the problem, the load or
// the service has changed.
func (e *Experiment) Forget() {
	e.forget()
	e.Base = result{}
	e.beginHold()
}

func (e *Experiment) forget() {
	e.learning, e.Search, e.Round = learning{}, nil, round{}
	clear(e.Fences)
	for p := range e.Slopes {
		e.Slopes[p].fade()
	}
}
