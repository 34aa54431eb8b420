// Package diagnose stands between a live service's jobs and the tuner. It tests what
// thetad assumes against them, keeps those that would mislead from the tuner, and says
// where θ may go. Its findings depend on the sequence of jobs alone.
//
// Jobs pass twice. As they are reported, with no model, for either method:
//
//   - outliers.go leaves a lone giant sojourn out of an experiment;
//   - load.go withholds a spell of jobs that take next to no time;
//   - refuge.go takes the tuner back to a θ that was good, when a load returns;
//   - miss.go notices a target that stays missed.
//
// And for replay, in order of arrival:
//
//   - screen.go leaves out what later jobs refute, and what is out of all proportion;
//   - waits.go, scale.go and law.go test the model.
//
// verdict.go turns all that into warnings, and limits on θ.
package diagnose

import (
	"cmp"
	"encoding/json"
	"errors"
	"math"
	"slices"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/fit"
	"github.com/thetad/thetad/internal/live/guard"
	"github.com/thetad/thetad/internal/live/intake"
	"github.com/thetad/thetad/internal/tuner"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/queue"
)

// Checks are the running tests of one service.
type Checks struct {
	problem *problem.Problem
	rails   guard.Rails
	tuner   *tuner.Tuner
	advise  bool
	laws    *gradient.Laws // nil unless the method assumes them
	// arrivals is whether the arrivals' law is among the assumptions.
	arrivals bool

	setting  *queue.Setting
	theta    []float64 // where setting stands
	logScale []float64 // by station, there
	state    state

	job    queue.Jobs // the one in hand
	jobs   queue.Jobs // those that the tuner is yet to get
	err    error      // of the tuner
	inside []float64
}

type state struct {
	Replay   *queue.Replay `json:"replay"` // the shadow
	Waits    waits         `json:"waits"`
	Scales   []scaleCheck  `json:"scales"` // by station
	Work     []lawCheck    `json:"work"`   // by station
	Arrivals lawCheck      `json:"arrivals"`

	Screen   screen   `json:"screen"`
	Outliers outliers `json:"outliers"`
	Load     load     `json:"load"`
	Miss     miss     `json:"miss,omitzero"`
	Ebbed    bool     `json:"ebbed,omitempty"` // as of the last reading
}

// New returns checks that have seen no job, and pass jobs to t. If thetad only
// advises, an experiment gets none.
func New(p *problem.Problem, t *tuner.Tuner, advise bool) *Checks {
	d := &Checks{setting: p.Model.At(p.Start(0)), logScale: make([]float64, len(p.Model.Stations)), state: newState(p.Model)}
	d.Configure(p, t, advise)
	if !p.Experiment && p.Gradient.Method.Traits().Likelihood {
		d.laws = &p.Gradient.Laws
		d.arrivals = p.Model.Admit != nil || p.Model.Layout == queue.Parallel
	}
	return d
}

func newState(m *queue.Model) state {
	stations := len(m.Stations)
	return state{
		Replay: queue.NewReplay(m), Waits: waits{Pairs: fit.Pairs{Overtakes: m.Overtakes()}, stages: m.Stages()},
		Scales: make([]scaleCheck, stations), Work: make([]lawCheck, stations), Screen: screen{Work: make([]ceiling, stations)},
	}
}

// Configure takes another problem of the same shape, and its tuner.
func (d *Checks) Configure(p *problem.Problem, t *tuner.Tuner, advise bool) {
	d.problem, d.rails, d.tuner, d.advise = p, guard.Rails{Grid: p.Grid()}, t, advise
}

// Forget drops what held for the goal before it was changed.
func (d *Checks) Forget() {
	d.state.Load.Refuge.set(level{})
	d.state.Miss = miss{}
}

// Pass takes the next jobs, and gives the tuner those that it may learn from.
func (d *Checks) Pass(b *intake.Block) error {
	released := b.Released
	admitUpTo := func(reported int) {
		for ; len(released) > 0 && released[0].After <= reported; released = released[1:] {
			d.admit(b.Undo, &released[0])
		}
	}
	for from, to := 0, 1; from < len(b.Observed); from, to = to, to+1 {
		for b.Observed[to-1].More {
			to++
		}
		admitUpTo(from)
		d.report(b.Observed[from:to])
	}
	admitUpTo(len(b.Observed))
	d.flush()
	return d.err
}

// report takes a job, or the buckets of a summary.
func (d *Checks) report(jobs []observed.Job) {
	s := &d.state
	if s.Load.Refuge.surges(jobs) {
		d.flee()
	}
	outlier := s.Outliers.judge(&jobs[0], d.problem.Lateness)
	if !outlier && s.Load.add(jobs) {
		d.read(jobs[0].Theta)
		s.Ebbed = d.ebbed()
	}
	switch {
	case outlier || s.Load.withholds():
		d.tuner.Measure(jobs)
	case d.problem.Experiment && !d.advise:
		d.tuner.Report(jobs)
	default:
		s.Miss.add(d.tuner.Measure(jobs), d.problem)
	}
}

// flush gives the tuner the jobs that are kept for it. That must come before anything
// else is asked of it, or the answer would depend on how jobs were cut into messages.
func (d *Checks) flush() {
	if d.jobs.Len() > 0 {
		d.err = cmp.Or(d.err, d.tuner.Feed(d.jobs))
		d.jobs.Clear()
	}
}

func (d *Checks) moveTo(theta []float64) {
	if slices.Equal(d.theta, theta) {
		return
	}
	d.theta = theta
	d.setting.Move(theta)
	for i, terms := range d.setting.Stations {
		d.logScale[i] = math.Log(terms.Scale)
	}
}

// observeWork gives the job in hand to the checks of the scale and the laws.
func (d *Checks) observeWork(route queue.Route) {
	for stage, work := range d.job.Work {
		station := route.Station + stage
		switch scale := &d.state.Scales[station]; {
		case d.state.Miss.Pushes > 0:
			*scale = scaleCheck{} // work that a deadline cuts short moves with θ, whatever the scale
		case d.state.Ebbed:
			scale.skip() // what is left, such as health checks, need not answer to θ
		default:
			scale.add(d.logScale[station], work)
		}
		if d.laws != nil {
			d.state.Work[station].add(d.laws.Work[station], work)
		}
	}
	if d.arrivals {
		d.state.Arrivals.add(d.laws.Arrivals, d.job.Gap[0])
	}
}

// MarshalJSON implements [json.Marshaler].
func (d *Checks) MarshalJSON() ([]byte, error) { return json.Marshal(&d.state) }

// UnmarshalJSON restores the state into [New] checks.
func (d *Checks) UnmarshalJSON(data []byte) error {
	s := newState(d.problem.Model)
	s.Scales, s.Work = nil, nil
	if err := json.Unmarshal(data, &s); err != nil {
		return err
	}
	stations, parameters := len(d.problem.Model.Stations), len(d.problem.Parameters)
	if s.Replay == nil || len(s.Scales) != stations || len(s.Work) != stations || !s.Screen.fits(stations, parameters) || !s.Load.fits(parameters) {
		return errors.New("the state of the checks does not fit this model")
	}
	d.state = s
	return nil
}
