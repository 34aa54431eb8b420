package experiment

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/observed"
)

// triedKept is the number of trials that are remembered, to be shown.
const triedKept = 96

// Tried is what the jobs showed at one setting.
type Tried struct {
	Theta     []float64 `json:"theta"`
	Jobs      int64     `json:"jobs"`
	Measure   float64   `json:"measure"`
	Objective float64   `json:"objective"`
	Hurt      bool      `json:"hurt,omitempty"`
}

// count counts jobs, whatever θ they had.
func (e *Experiment) count(theta []float64, t *observed.Tally) {
	if theta == nil {
		theta = e.Trial.Setting
	}
	if !slices.Equal(theta, e.costAt) {
		// A job may claim any θ, and the cost is defined only within the bounds.
		inside := slices.Clone(theta)
		e.Optimizer.Region.Project(inside)
		e.costAt, e.jobCost = append(e.costAt[:0], theta...), e.Cost(inside, nil)
	}
	e.Seen += t.Jobs
	e.Total += e.Objective(t.Value, t.Jobs*e.jobCost)
}

// remember notes the result of a trial.
func (e *Experiment) remember(setting []float64, r result) {
	tried := Tried{setting, int64(r.Jobs), r.Measure(), e.Objective(r.Measure(), e.Cost(setting, nil)), r.Ending != complete}
	e.Tried = numeric.KeepLast(e.Tried, tried, triedKept)
}

// A Phase is what an experiment is doing.
type Phase int

// The phases.
const (
	Searching Phase = iota // for a first θ
	Following              // the policy
	Trying                 // a side
	Relieving              // a backlog
)

// Status is where a run stands.
type Status struct {
	Phase    Phase
	N, Jobs  int64
	Power    []float64
	Interval [][2]float64 // nil while there is no honest one
	Gradient []float64    // of the objective; nil before the first iteration

	Measure       float64 // at the centre
	MeanObjective float64
	ArrivalRate   float64

	Unreachable bool // whether no θ seems to meet the target
	Tried       []Tried
	Warning     string
}

// Recommended returns the estimate of the optimum at the present load, on the grid.
func (e *Experiment) Recommended() []float64 {
	if e.written != nil && e.Optimizer.Average {
		return e.Grid().Fit(e.Carry(e.written.Recommended(), e.Policy.Load))
	}
	return e.Centre
}

// Finish accounts for the jobs of the trial that the run ends in.
func (e *Experiment) Finish() { e.Used, e.ended = e.Seen, true }

// Status returns where the run stands.
func (e *Experiment) Status() Status {
	s := Status{
		N: e.N, Jobs: int64(math.Round(e.Used)), Power: slices.Clone(e.Policy.Power), Tried: slices.Clone(e.Tried),
		Measure: e.Measure, MeanObjective: e.Total / e.Seen, ArrivalRate: e.Load.Rate,
	}
	if e.N > 0 {
		s.Gradient = make([]float64, len(e.Centre))
		copy(s.Gradient, e.Slope)
	}
	switch {
	case e.Experience == 0:
		s.Phase = Searching
	case e.OnTrial():
		s.Phase = Trying
	default:
		s.Phase = Following
	}
	if e.ended && (e.N == 0 || e.Experience == 0 && !e.Optimizer.HasTarget) {
		s.Warning = "θ has not settled, as the jobs ended during the first search: give it more jobs or a nearer start"
	}
	e.law.describe(&s)
	return s
}

// Excuse says how much of the measure is not θ's doing, and whether [observed.Meter] has
// any such slow jobs. The target is then for the rest. It is not stored.
func (e *Experiment) Excuse(floor float64, some bool) {
	if l, ok := e.law.(*targetLaw); ok {
		l.floor, l.excused = floor, some
	}
}
