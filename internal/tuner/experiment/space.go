package experiment

import (
	"cmp"
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/optimizer"
)

const (
	// leastOffset is the shortest way from the centre to a side, in sizes. Any
	// nearer, the difference drowns in the noise. Any further, a steep service pays for it.
	leastOffset = 0.02
	// A job counts for a setting if its θ is within this many sizes of it, since a
	// service may round what it applies. It must stay below half of leastOffset.
	tolerance = 0.008
	// A grid is coarse if one step is this many sizes. On a finer one, neighbours differ too little to compare.
	coarse = 0.14
	// A fence stands this part of the way from a good setting to one that hurt.
	// Further out, θ may hurt again; further in, the optimum may lie beyond it.
	fencePlace = 0.6
	// A first fence stands for this many trials' jobs, and each further one on that
	// side for twice as many, up to mostRaised times. A side that ends well halves that again.
	// With less, θ soon repeats the harm; with more, one chance burst keeps it dear for long.
	fenceTrials, mostRaised = 30, 7
)

// A fence keeps a parameter away from a setting that hurt, for a while.
type fence struct {
	At     float64 `json:"at"`
	Until  float64 `json:"until"` // in jobs seen
	Raised int     `json:"raised"`
}

// size returns the length against which a change of parameter p at theta is measured.
func (e *Experiment) size(theta []float64, p int) float64 {
	bounds := &e.problem.Parameters[p]
	size := numeric.Size(theta[p], bounds.Min, bounds.Max)
	if len(theta) > 1 && bounds.Min <= 0 && bounds.Max >= 0 {
		// Or a weight near 0 would move too little to be heard among the other parameters.
		const parts = 5 // of the range: with fewer, the sides of a small weight lie far from it
		size = max(size, (bounds.Max-bounds.Min)/parts)
	}
	return cmp.Or(size, 1) // 1 if its bounds fix it
}

// Matches reports whether a job with the given θ was served at the setting.
func (e *Experiment) Matches(theta, setting []float64) bool {
	for p, x := range theta {
		if x == setting[p] {
			continue
		}
		near := tolerance * e.size(setting, p)
		if grid := e.problem.Parameters[p].Resolution; grid > 0 {
			near = min(near, grid/2)
		}
		if math.Abs(x-setting[p]) > near {
			return false
		}
	}
	return theta != nil
}

// allowed returns the region, less what lies beyond the fences.
func (e *Experiment) allowed() optimizer.Region {
	region := e.problem.Optimizer.Region
	region.Min, region.Max = slices.Clone(region.Min), slices.Clone(region.Max)
	for p, fences := range e.Fences {
		if below := fences[0]; e.Seen < below.Until {
			region.Min[p] = max(region.Min[p], min(below.At, e.Centre[p]))
		}
		if above := fences[1]; e.Seen < above.Until {
			region.Max[p] = min(region.Max[p], max(above.At, e.Centre[p]))
		}
	}
	return region
}

// blame follows a side that hurt, and reports whether θ is held to be the cause. A side
// that is dearer than the centre should be faster. If it was merely slow, it is forgiven
// once, since that is more likely a burst that had nothing to do with θ.
func (e *Experiment) blame(r result) bool {
	e.Aftermath = true
	doubtful := e.cost(r.Setting) > e.cost(e.Centre) && r.Jobs > 0 && r.FailedShare() <= e.Trial.Limit.Failing
	if doubtful {
		e.Forgiven = !e.Forgiven
	}
	// Where the centre misses a target itself, the way to more capacity must stay open.
	missing := e.problem.Optimizer.HasTarget && e.Target.Missed > 0
	if doubtful && (e.Forgiven || missing) {
		return false
	}
	e.fenceOff(e.Centre, r.Setting)
	return true
}

// fenceOff keeps θ from going soon again from a good setting to a bad one.
func (e *Experiment) fenceOff(good, bad []float64) {
	for _, f := range e.placeFences(good, bad, fencePlace) {
		f.Until = e.Seen + math.Ldexp(fenceTrials*e.length(), f.Raised)
		f.Raised = min(f.Raised+1, mostRaised)
	}
}

// placeFences moves the fences between two settings to the given part of the way, and returns them.
func (e *Experiment) placeFences(good, bad []float64, part float64) (fences []*fence) {
	for p, x := range bad {
		if math.Abs(x-good[p]) <= tolerance*e.size(good, p) {
			continue
		}
		f := &e.Fences[p][0]
		if x > good[p] {
			f = &e.Fences[p][1]
		}
		f.At = good[p] + part*(x-good[p])
		if grid := e.problem.Parameters[p].Resolution; grid > 0 {
			f.At = good[p] + grid*math.Trunc((f.At-good[p])/grid)
		}
		fences = append(fences, f)
	}
	return fences
}

// beside returns the setting that lies about so many sizes from theta along
// parameter p, as far as the constraints, the fences and the grid allow.
func (e *Experiment) beside(theta []float64, p int, sizes float64) []float64 {
	return e.moved(theta, p, e.size(theta, p)*math.Expm1(sizes))
}

// moved is beside for a change in the parameter's own unit. On a grid, the change
// is at least one step.
func (e *Experiment) moved(theta []float64, p int, change float64) []float64 {
	goal := slices.Clone(theta)
	goal[p] += math.Copysign(max(math.Abs(change), e.problem.Parameters[p].Resolution), change)
	region := e.allowed()
	goal[p] = numeric.Clamp(goal[p], region.Min[p], region.Max[p])
	// The other parameters make way for p, so it is made hard to move.
	const stiff = 1e-6
	mobility := e.squaredSizes(theta)
	mobility[p] *= stiff
	region.ProjectScaled(goal, mobility)
	// None of them is to go further than p does.
	own := math.Abs(goal[p]-theta[p]) / e.size(theta, p)
	if furthest := e.distance(theta, goal); furthest > own && e.problem.Parameters[p].Resolution == 0 {
		for q, x := range theta {
			goal[q] = x + (goal[q]-x)*own/furthest
		}
	}
	if setting, ok := e.problem.Grid().Nearest(region, goal); ok {
		return setting
	}
	return e.Centre
}

// towards returns the point at most so many sizes from one setting, on the way to another.
func (e *Experiment) towards(from, to []float64, sizes float64) []float64 {
	point := slices.Clone(from)
	for p, x := range from {
		most := max(sizes*e.size(from, p), e.problem.Parameters[p].Resolution)
		point[p] += numeric.Clamp(to[p]-x, -most, most)
	}
	return point
}

// offsetWithin shortens an offset, so that max_rise and max_fall let θ come back
// from it in one update.
func (e *Experiment) offsetWithin(p int, sizes float64) float64 {
	back := e.problem.Parameters[p].MaxFall
	if sizes < 0 {
		back = e.problem.Parameters[p].MaxRise
	}
	if back == 0 {
		return sizes
	}
	most := max(math.Log1p(back/e.size(e.Centre, p)), leastOffset)
	return numeric.Clamp(sizes, -most, most)
}

func (e *Experiment) squaredSizes(theta []float64) []float64 {
	squares := make([]float64, len(theta))
	for p := range theta {
		squares[p] = e.size(theta, p) * e.size(theta, p)
	}
	return squares
}

// distance returns the largest change of a parameter from a to b, in sizes.
func (e *Experiment) distance(a, b []float64) (sizes float64) {
	for p, x := range a {
		sizes = max(sizes, math.Abs(b[p]-x)/e.size(a, p))
	}
	return sizes
}

func (e *Experiment) cost(theta []float64) float64 { return e.problem.Cost(theta, nil) }

// costSlope returns the change of the cost for each size of each parameter. It is
// a difference over at least one step of the grid, where a cost may come in steps.
func (e *Experiment) costSlope(theta []float64) []float64 {
	slope, point := make([]float64, len(theta)), slices.Clone(theta)
	for p, x := range theta {
		bounds, size := &e.problem.Parameters[p], e.size(theta, p)
		reach := max(leastOffset*size, bounds.Resolution)
		lo, hi := max(x-reach, bounds.Min), min(x+reach, bounds.Max)
		point[p] = hi
		change := e.cost(point)
		point[p] = lo
		change -= e.cost(point)
		point[p] = x
		if s := change / (hi - lo) * size; numeric.Finite(s) {
			slope[p] = s
		}
	}
	return slope
}
