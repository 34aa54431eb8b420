package tuner

import (
	"encoding/json"
	"errors"
	"math"
	"slices"

	"github.com/thetad/thetad/internal/tuner/experiment"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/queue"
)

// An experimenter learns from trials: on a live service, or on a simulated one.
type experimenter struct {
	Experiment *experiment.Experiment `json:"experiment"`
	Service    *simulation            `json:"service,omitempty"` // nil on a live service
	// Served counts the simulated jobs, and Used those up to the last iteration. The
	// experiment's own count weighs each by its station's share.
	Served int64 `json:"served,omitempty"`
	Used   int64 `json:"used,omitempty"`

	problem  *problem.Problem
	run      uint64
	meter    *observed.Meter
	iterated func()
}

func newExperimenter(p *problem.Problem, run uint64, meter *observed.Meter) (x *experimenter, err error) {
	x = &experimenter{problem: p, run: run, meter: meter, iterated: func() {}}
	if !p.Live {
		x.Service = newSimulation(p)
	}
	x.Experiment, err = experiment.New(p, run, meter)
	return x, err
}

// Experiment returns the run's experiment, or nil if it replays.
func (t *Tuner) Experiment() *experiment.Experiment {
	if t.trials == nil {
		return nil
	}
	return t.trials.Experiment
}

func (x *experimenter) report(j *observed.Job, t *observed.Tally) {
	if x.Experiment.Add(j, t) {
		x.Used = x.Served
		x.iterated()
	}
}

// Feed serves one job at a time, since any of them may end a trial.
func (x *experimenter) Feed(jobs queue.Jobs) error {
	for i := range jobs.Len() {
		x.Served++
		x.Service.serve(jobs.Slice(i, i+1), x.Experiment.Setting(), func(j *observed.Job) { x.report(j, new(x.meter.Add(j))) })
	}
	return nil
}

func (x *experimenter) Finish() error {
	x.Experiment.Finish()
	x.Used = x.Served
	return nil
}

func (x *experimenter) Observe(f func())       { x.iterated = f }
func (x *experimenter) Resume(theta []float64) { x.Experiment.Resume(theta) }
func (x *experimenter) EmptyModel()            {}
func (x *experimenter) Slope() []float64       { return nil }
func (x *experimenter) restart()               { x.Experiment.Forget() }
func (x *experimenter) Recommended() []float64 { return x.Experiment.Recommended() }

func (x *experimenter) status() Status {
	e := x.Experiment.Status()
	s := Status{
		N: e.N, Jobs: e.Jobs, Theta: slices.Clone(x.Experiment.Setting()), Recommended: slices.Clone(x.Recommended()),
		Interval: e.Interval, MeanObjective: e.MeanObjective, Tried: e.Tried, unreachable: e.Unreachable,
		Power: e.Power, Trial: x.Experiment.OnTrial(), Reason: x.reason(e),
	}
	if e.Warning != "" {
		s.Warnings = []string{e.Warning}
	}
	if x.Service != nil {
		s.Jobs = x.Used
	}
	if e.N > 0 {
		s.Gradient, s.Measure, s.ArrivalRate = e.Gradient, e.Measure, e.ArrivalRate
		if x.problem.Percentile > 0 {
			s.Measure, _ = x.meter.Measure()
		}
	}
	return s
}

// reason says what the experiment is doing.
func (x *experimenter) reason(e experiment.Status) string {
	follows := slices.ContainsFunc(e.Power, func(power float64) bool { return math.Abs(power) >= 0.1 })
	switch {
	case e.Phase == experiment.Searching:
		return "searching for a first good setting"
	case e.Phase == experiment.Trying:
		return "trying a neighbouring setting"
	case e.Phase == experiment.Relieving:
		return "keeping extra capacity for a backlog, and removing it gradually"
	case e.Unreachable:
		return "at the fastest setting within its bounds"
	case x.meter.Misses():
		return "adding capacity, since too many requests are slow"
	case follows && e.ArrivalRate > 0:
		return "following the load"
	}
	return "at the best setting found so far"
}

// storedExperimenter is an experimenter without its methods.
type storedExperimenter experimenter

func (x *experimenter) MarshalJSON() ([]byte, error) { return json.Marshal((*storedExperimenter)(x)) }

func (x *experimenter) UnmarshalJSON(data []byte) error {
	fresh, err := newExperimenter(x.problem, x.run, x.meter)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(data, (*storedExperimenter)(fresh)); err != nil {
		return err
	}
	if fresh.Experiment == nil || (fresh.Service == nil) != x.problem.Live || fresh.Service != nil && !fresh.Service.fits() {
		return errors.New("the stored state does not fit this configuration")
	}
	x.Experiment, x.Service, x.Served, x.Used = fresh.Experiment, fresh.Service, fresh.Served, fresh.Used
	return nil
}
