package experiment

import (
	"cmp"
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
	leastJobs, lengthFactor, mostJobs = 150, 5, 8000
	// leastSlow is how many slow jobs a trial would have at the target for a share.
	leastSlow = 3
	// A hold is longer than a side by one side for each roundsPerHold rounds, up to
	// longestHold sides. So trials grow rare as θ settles, and never cease.
	roundsPerHold, longestHold = 6, 16

	// A trial may cost harmJobs times the objective, or harmPart of what its jobs
	// would have cost at the centre, beyond twice the objective for each job. A
	// smaller budget ends sound trials for a burst of slow jobs, which biases θ.
	harmJobs, harmPart = 60, 0.25
	// harmSlow is the least such budget for a share, in slow jobs.
	harmSlow = 15
	// A mean sojourn of alarmFactor times the centre's is a backlog, if it is also
	// twice the worst that the service has recovered from by itself.
	alarmFactor = 5
	// After this many holds in a row have hurt, the service is taken to have changed.
	mostHurts = 3
)

// Experiment is one run. Its state survives [encoding/json] between any two jobs
// or summaries, into an Experiment with the same parameters and measure.
type Experiment struct {
	problem   *problem.Problem
	seed      uint64
	optimizer *optimizer.Optimizer
	partial   observed.Tally // of a summary whose last bucket is yet to come
	ended     bool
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
	// Alarm is the mean sojourn from which there is a backlog, or 0 if that is not known.
	Alarm  float64   `json:"alarm"`
	Slopes []average `json:"slopes"` // the elasticity of the guide, by parameter
	Clock  clock     `json:"clock"`
	record
}

// learning is what is forgotten when the load or the service has changed.
type learning struct {
	Searches  int     `json:"searches"`
	Forgiven  bool    `json:"forgiven,omitempty"` // whether the last doubtful hurt was
	Searched  bool    `json:"searched"`
	Age       float64 `json:"age"`       // jobs since then
	Rounds    float64 `json:"rounds"`    // rounds with sides since then
	Overloads int     `json:"overloads"` // holds in a row that were overloaded
	Worst     float64 `json:"worst"`     // the highest mean sojourn of a block of jobs in a hold that ended well
	Hurts     int     `json:"hurts"`     // holds in a row that were ended early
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
	measured := e.Trial.add(s)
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
	if e.Waited > 0 {
		e.Lag = min(e.Waited, 2*e.Lag+leastJobs+e.Trial.Settle/max(e.Gap, 1e-9))
	}
	e.Waited = 0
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
		jobs = max(jobs, (1+2*burnIn)*leastSojourns*e.Base.inSystem())
	}
	if e.Searched {
		return max(jobs, 2*leastJobs, e.Lag) // differences are now small, and most jobs must not go to waiting
	}
	return max(jobs, e.Lag/3, leastJobs*min(float64(len(e.Centre)), 4))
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
		e.Trial.Backlog = true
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
		length, e.Alarm = math.Ldexp(leastJobs, min(e.Overloads, 6)), 0
	case e.Aftermath:
		length = leastJobs // to find out soon whether the centre is overloaded too
	case e.problem.Batch == nil && !e.problem.Optimizer.HasTarget && !e.Trial.Draining:
		length *= min(max(e.Rounds/roundsPerHold, 1), longestHold)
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
		Failure: 10 * scale, Failing: 2 * e.Base.FailedShare(),
	}
	if e.problem.Gradient.Measure.Share() {
		limit.Budget = max(limit.Budget, harmSlow)
	}
	return limit
}

// endHold takes the result of a hold.
func (e *Experiment) endHold(r result) {
	followsTarget := e.problem.Optimizer.HasTarget && !e.written()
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
		if followsTarget && !r.failing() {
			e.step()
		} else if e.Hurts >= mostHurts {
			e.forget()
			e.Base = result{}
		}
		e.Aftermath = true
		e.beginHold()
	case e.Trial.Draining && !followsTarget:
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
	// The level rests on the last third of the jobs since the search.
	l := &e.Level
	l.Jobs = min(l.Jobs, e.Age/3) + r.Jobs
	if !e.Searched {
		l.Jobs = r.Jobs
	}
	weight := r.Jobs / l.Jobs
	l.Measure += weight * (r.Measure() - l.Measure)
	l.Sojourn += weight * (r.MeanSojourn() - l.Sojourn)
	l.Scale += weight * (e.scale(r) - l.Scale)
	e.First, e.Worst = cmp.Or(e.First, l.Sojourn), max(e.Worst, e.Shifts.worst())
	e.Alarm = max(alarmFactor*l.Sojourn, 2*e.Worst)
	if o := &e.problem.Optimizer; o.HasTarget {
		e.Alarm = max(e.Alarm, cmp.Or(e.problem.Gradient.Threshold, 2*o.Target)) // a delay that is asked for is none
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
	clear(e.Fences) // also how often they were raised
	e.Base = result{}
	e.beginHold()
}

func (e *Experiment) forget() {
	e.learning, e.Search, e.Round = learning{}, nil, round{}
	for p := range e.Slopes {
		e.Fences[p][0].Until, e.Fences[p][1].Until = 0, 0
		e.Slopes[p].fade(0.25)
	}
}
