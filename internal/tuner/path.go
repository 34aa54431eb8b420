package tuner

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/problem"
)

const (
	// A point is noted when the jobs have grown by 1/pathGrowth, so pathPoints span the last
	// two fifths of a run. A longer span reaches back to the start, and a shorter one hides a drift.
	pathGrowth, pathPoints = 32, 17
	driftLimit             = 5    // a t-statistic that noise passes once in 6,000 runs
	swingLimit             = 0.2  // of a parameter's size: a narrower swing is the ordinary noise of a short run
	restingJobs            = 1000 // in a shorter run, θ can be still because the queue has yet to fill
)

// A path is where θ has lately been. It tells whether a run that has no
// interval has settled.
type path struct {
	Next   int64       `json:"next"` // the jobs at which the next point is due
	Points [][]float64 `json:"points"`
}

func (p *path) add(jobs int64, theta []float64) {
	if jobs < p.Next {
		return
	}
	var point []float64
	if len(p.Points) >= pathPoints {
		point = p.Points[0][:0]
		p.Points = slices.Delete(p.Points, 0, 1)
	}
	p.Points, p.Next = append(p.Points, append(point, theta...)), jobs+jobs/pathGrowth+1
}

func (p *path) fits(parameters int) bool {
	return !slices.ContainsFunc(p.Points, func(point []float64) bool { return len(point) != parameters })
}

// rests reports whether θ has kept within half a swing, and clear of the bounds. On a bound θ is
// also still while it drains a backlog.
func (p *path) rests(q *problem.Problem) bool {
	if p.Next < restingJobs || p.moving(q, swingLimit/2) {
		return false
	}
	for i, x := range p.Points[len(p.Points)-1] {
		bounds := &q.Parameters[i]
		if min(x-bounds.Min, bounds.Max-x) < swingLimit*numeric.Size(x, bounds.Min, bounds.Max) {
			return false
		}
	}
	return true
}

// moving reports whether a parameter still drifts one way, or swings further than that with no
// average to smooth that out.
func (p *path) moving(q *problem.Problem, swing float64) bool {
	if len(p.Points) < 3 { // too few steps for a variance
		return true
	}
	for i, bounds := range q.Parameters {
		var steps numeric.Moments
		last := p.Points[0][i]
		lo, hi := last, last
		for _, point := range p.Points[1:] {
			steps.Add(point[i] - last)
			last, lo, hi = point[i], min(lo, point[i]), max(hi, point[i])
		}
		standardError := math.Sqrt(steps.Squares / (steps.N - 1) / steps.N)
		swings := hi-lo > swing*numeric.Size(last, bounds.Min, bounds.Max)
		if math.Abs(steps.Value) > driftLimit*standardError || swings && !q.Optimizer.Average {
			return true
		}
	}
	return false
}
