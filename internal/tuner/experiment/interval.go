package experiment

import (
	"math"

	"github.com/thetad/thetad/internal/base/numeric"
)

const (
	// intervalRounds is the fewest rounds that a standard error is taken from. With fewer
	// it is unsure, and with more the interval comes late.
	intervalRounds = 8
	// widestInterval is the most that an interval may reach to each side, in sizes.
	// Further out, the objective is not known to be a parabola.
	widestInterval = 0.35
	// queueDoubt is the part of a queue's curvature that is taken to be there for sure.
	// More makes the interval miss, and less makes it wide.
	queueDoubt = 0.75
)

// measured is one round's gradient of the objective, midway between its sides.
type measured struct {
	Theta    float64 `json:"theta"`
	Gradient float64 `json:"gradient"`
	Jobs     float64 `json:"jobs"`
}

// interval returns a 95% interval for the optimum of one parameter under a cost,
// or nil. Each round gives an estimate θ − Y/H of the optimum. The interval is
// Student's for their mean, with a low H, and widened by the bias of a difference.
//
// With several parameters the curvature across them is not known, and under a
// target the slope of the share is not, so neither has an honest interval.
func (e *Experiment) interval() [][2]float64 {
	if len(e.Cost.History) < intervalRounds || e.Search != nil {
		return nil
	}
	x, size, offset := e.Centre[0], e.size(e.Centre, 0), e.offset(0)
	h := e.Cost.Directions[0].Curvature.nearest(queueDoubt*e.queueCurvature(0)) * e.Level.Scale / (size * size)
	if !(h > 0) {
		return nil
	}
	bounds := &e.problem.Parameters[0]
	var rounds, jobs, sum, squares float64
	for _, m := range e.Cost.History {
		if math.Abs(m.Theta-x) <= max(2*offset*size, bounds.Resolution) {
			optimum := m.Theta - m.Gradient/h - x
			rounds, jobs, sum, squares = rounds+1, jobs+m.Jobs, sum+m.Jobs*optimum, squares+m.Jobs*optimum*optimum
		}
	}
	if rounds < intervalRounds {
		return nil
	}
	mean := sum / jobs
	standardError := math.Sqrt(max(squares/jobs-mean*mean, 0) / (rounds - 1))
	bias := offset * offset * (1 + math.Abs(e.Slopes[0].Mean)) / 3 * size
	half := numeric.Student(rounds-1, 0.05)*standardError + bias
	if !(half < widestInterval*size) {
		return nil
	}
	lo, hi := min(x+mean-half, x), max(x+mean+half, x)
	if grid := bounds.Resolution; grid > 0 {
		lo, hi = grid*math.Round(lo/grid), grid*math.Round(hi/grid)
	}
	return [][2]float64{{max(lo, bounds.Min), min(hi, bounds.Max)}}
}
