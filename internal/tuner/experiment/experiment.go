package experiment

import (
	"slices"

	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/optimizer"
	"github.com/thetad/thetad/queue"
)

// Experiment is one run. Its state survives [encoding/json] between any two jobs
// or summaries, into an Experiment with the same parameters and measure.
type Experiment struct {
	problem   *problem.Problem
	meter     *observed.Meter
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
	Grain  float64 `json:"grain"`  // the jobs of the latest report: 1, or those of a summary
	Waited float64 `json:"waited"` // the jobs that the present trial has taken to be reached

	learning
	// Alarm is the mean sojourn from which there is a backlog, or 0 if that is not known.
	Alarm  float64   `json:"alarm"`
	Slopes []average `json:"slopes"` // the elasticity of the guide, by parameter
	Clock  clock     `json:"clock"`
	record
}

// learning is what is forgotten when the load or the service has changed.
type learning struct {
	Searches  int     `json:"searches"`           // that have ended
	Forgiven  bool    `json:"forgiven,omitempty"` // whether the last dearer side that hurt was put down to chance
	Searched  bool    `json:"searched"`           // whether the last has, so that rounds follow
	Age       float64 `json:"age"`                // the jobs that trials have had
	Rounds    float64 `json:"rounds"`             // those with sides
	Overloads int     `json:"overloads"`          // holds in a row that were overloaded
	Worst     float64 `json:"worst"`              // the highest mean sojourn of a block of jobs in a hold that ended well
	Hurts     int     `json:"hurts"`              // holds in a row that were ended early
	Shifts    shifts  `json:"shifts"`

	Cost   costGain   `json:"cost"`
	Target targetGain `json:"target"`
}

// New returns the given run of a problem, before its first job. It passes each job through the meter.
func New(p *problem.Problem, run uint64, meter *observed.Meter) (*Experiment, error) {
	start := p.Grid().Fit(p.Start(run))
	e := &Experiment{problem: p, meter: meter, seed: queue.NewStream(p.Seed, run, "order").Uint64()}
	e.Fences, e.Slopes = make([][2]fence, len(start)), make([]average, len(start))
	opt, err := optimizer.New(start, e.options())
	if err != nil {
		return nil, err
	}
	e.optimizer, e.Centre, e.Good = opt, start, start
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

// followsTarget reports whether the steps come from [targetGain].
func (e *Experiment) followsTarget() bool { return e.problem.Optimizer.HasTarget && !e.written() }

// Setting returns the θ to apply now. Like the other slices that an Experiment
// returns, it must not be changed.
func (e *Experiment) Setting() []float64 { return e.Trial.Setting }

// Fallback returns the last setting that is known to do no harm.
func (e *Experiment) Fallback() []float64 { return e.Good }

// Add takes a job, and reports whether that has ended an iteration.
func (e *Experiment) Add(j *observed.Job) bool {
	t := e.meter.Add(j)
	if j.Summary {
		e.partial.Add(t)
		if j.More {
			return false
		}
		t, e.partial = e.partial, observed.Tally{}
	}
	e.Grain = t.Jobs
	if t.Jobs == 0 {
		return false
	}
	onTrial := !slices.Equal(e.Trial.Setting, e.Good)
	seconds, stalled := e.Clock.advance(j, t.Jobs, onTrial, e.problem)
	s, n := stretch{t, seconds}, e.N
	e.note(j, s)
	switch {
	case stalled && onTrial:
		e.end(result{Setting: e.Trial.Setting, Ending: hurt})
	case e.Matches(j.Theta, e.Trial.Setting) || e.fromBacklog(s):
		e.measure(s)
	default:
		e.stray(s)
	}
	return e.N > n
}

// fromBacklog reports whether jobs were already waiting when a stride out of an
// overload began. They carry an earlier θ if they took it on arrival, and to wait
// for those that do not would let the backlog grow ever longer.
func (e *Experiment) fromBacklog(s stretch) bool {
	return e.Trial.Backlog && len(e.Centre) == 1 && s.MeanSojourn() > e.Trial.Progress.Elapsed+s.Seconds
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
		settling := e.Trial.Settle / max(e.Gap, 1e-9) // in jobs
		e.Lag = min(e.Waited, 2*e.Lag+leastJobs+settling)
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

// Resume starts the search again from a setting that is known to suit the load that
// has come. The first trial lets the backlog drain.
func (e *Experiment) Resume(setting []float64) {
	e.restartAt(e.problem.Grid().Fit(setting))
	e.Aftermath = true
	e.Forget()
}

func (e *Experiment) forget() {
	const kept = 0.25 // of the slopes' weight: their sign mostly outlasts a change, and their size does not
	e.learning, e.Search, e.Round = learning{}, nil, round{}
	for p := range e.Slopes {
		e.Fences[p][0].Until, e.Fences[p][1].Until = 0, 0
		e.Slopes[p].fade(kept)
	}
}
