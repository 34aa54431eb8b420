package experiment

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/observed"
)

// triedKept is the number of trials that are remembered, to be shown.
const triedKept = 96

// rateJobs is about how many jobs the arrival rate rests on. That leaves it 2% of noise.
const rateJobs = 1000

// record is what is kept to say where the run stands.
type record struct {
	N     int64   `json:"n"`
	Seen  float64 `json:"seen"`  // all jobs
	Used  float64 `json:"used"`  // those up to the last iteration
	Total float64 `json:"total"` // the objective, summed over Seen

	Level    level   `json:"level"`
	Gap      float64 `json:"gap"`      // the recent mean time between jobs
	First    float64 `json:"first"`    // the mean sojourn of the first hold
	Quickest float64 `json:"quickest"` // the least mean sojourn of a centre, which stands for that without a queue
	Assumed  bool    `json:"assumed"`  // whether the latest job gave no θ
	Tried    []Tried `json:"tried"`

	costAt  []float64 // the θ of the latest job,
	jobCost float64   // and the cost there
}

// A level is the recent means at the centre.
type level struct {
	Jobs    float64 `json:"jobs"`
	Measure float64 `json:"measure"`
	Sojourn float64 `json:"sojourn"`
	Scale   float64 `json:"scale"` // of the objective
}

// Tried is what the jobs showed at one setting.
type Tried struct {
	Theta     []float64 `json:"theta"`
	Jobs      int64     `json:"jobs"`
	Measure   float64   `json:"measure"`
	Objective float64   `json:"objective"`
	Hurt      bool      `json:"hurt,omitempty"`
}

// note counts jobs, whatever θ they had.
func (e *Experiment) note(j *observed.Job, s stretch) {
	if j.Theta != nil && !slices.Equal(j.Theta, e.costAt) {
		// A job may claim any θ, and the cost is defined only within the bounds.
		inside := slices.Clone(j.Theta)
		e.problem.Optimizer.Region.Project(inside)
		e.costAt, e.jobCost = append(e.costAt[:0], j.Theta...), e.cost(inside)
	} else if j.Theta == nil {
		e.costAt, e.jobCost = e.costAt[:0], e.cost(e.Trial.Setting)
	}
	e.Seen, e.Assumed = e.Seen+s.Jobs, j.Assumed
	e.Gap += (s.Seconds - s.Jobs*e.Gap) / max(min(e.Seen, rateJobs), s.Jobs)
	e.Total += e.problem.Objective(s.Value, s.Jobs*e.jobCost)
}

// remember notes the result of a trial.
func (e *Experiment) remember(r result) {
	if r.Jobs == 0 {
		return
	}
	tried := Tried{r.Setting, int64(r.Jobs), r.Measure(), e.problem.Objective(r.Measure(), e.cost(r.Setting)), r.Ending != complete}
	e.Tried = numeric.KeepLast(e.Tried, tried, triedKept)
}

// Status is where a run stands.
type Status struct {
	N, Jobs  int64
	Interval [][2]float64 // nil while there is no honest one
	Gradient []float64    // of the objective; nil before the first iteration

	Measure       float64 // at the centre
	MeanObjective float64
	ArrivalRate   float64

	Unreachable bool // whether no θ seems to meet the target
	Tried       []Tried
	Warnings    []string
}

// Recommended returns the estimate of the optimum, on the grid.
func (e *Experiment) Recommended() []float64 {
	if e.options().Average {
		return e.problem.Grid().Fit(e.optimizer.Recommended())
	}
	return e.Centre
}

// Finish accounts for the jobs of the trial that the run ends in.
func (e *Experiment) Finish() { e.Used, e.ended = e.Seen, true }

// Status returns where the run stands.
func (e *Experiment) Status() Status {
	s := Status{
		N: e.N, Jobs: int64(math.Round(e.Used)), Interval: e.interval(),
		Measure: e.Level.Measure, MeanObjective: e.Total / e.Seen, ArrivalRate: 1 / e.Gap,
		Unreachable: e.Target.Stuck > stuckTrials*e.length(), Tried: slices.Clone(e.Tried),
	}
	if e.N > 0 {
		s.Gradient = slices.Clone(e.optimizer.Gradient())
	}
	if e.Base.Ending == overloaded {
		s.Measure = e.Base.Measure()
	}
	switch {
	case e.Overloads > 1 && e.Base.failing():
		s.Warnings = append(s.Warnings, "most jobs fail, and no setting near this one has helped, so θ is held: look for the cause in the service")
	case e.Overloads > 1:
		s.Warnings = append(s.Warnings, "work arrives faster than it is served, and no setting near this one has helped: widen the bounds, or add capacity")
	case e.ignored():
		s.Warnings = append(s.Warnings, "θ has had no effect on the delay that could be measured: check that the service applies θ, "+
			"and that live.settle gives it the time to")
	case e.ended && (e.Search != nil || e.N == 0):
		s.Warnings = append(s.Warnings, "θ has not settled, as the jobs ended during the first search: give it more jobs or a nearer start")
	}
	return s
}

// ignored reports whether the service seems not to apply θ, where its jobs do not
// say so: the delay is what it was at the start, and the same on both sides, though
// θ has gone as far as the cost wants.
func (e *Experiment) ignored() bool {
	const leastRounds, sameRatio = 6, 2 // fewer rounds or a wider ratio blame a sound service; the reverse warns late
	if !e.Assumed || e.Rounds < leastRounds || slices.ContainsFunc(e.Slopes, average.clear) ||
		math.Abs(math.Log(e.Level.Sojourn/e.First)) > math.Log(sameRatio) {
		return false
	}
	for p, dearer := range e.costSlope(e.Centre) {
		bounds := &e.problem.Parameters[p]
		room := e.Centre[p] - bounds.Min
		if dearer < 0 {
			room = bounds.Max - e.Centre[p]
		}
		// With no cost θ rests where both sides are the same anyway, but both are then worse.
		bowl := e.Cost.Directions != nil && e.Cost.Directions[p].Curvature.clear() || e.Fences[p][0].Raised+e.Fences[p][1].Raised > 0
		if dearer == 0 && (bowl || e.Rounds < 2*leastRounds) {
			return false
		}
		if dearer != 0 && room > max(stride/3*e.size(e.Centre, p), bounds.Resolution) {
			return false // θ has yet to reach its cheapest bound
		}
	}
	return true
}
