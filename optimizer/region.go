package optimizer

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
)

// Region is where θ may lie: a box, cut by constraints on sums.
type Region struct {
	Min, Max    []float64
	Constraints []Constraint
}

// Constraint keeps a sum of parameters at most, or exactly at, a bound.
type Constraint struct {
	Sum   []int // indices into θ
	Bound float64
	Equal bool
}

const (
	rounding   = 1e-9  // the tolerance of a sum, which accepts shares written in decimals
	projected  = 1e-13 // the tolerance of a projection, tighter so that later rounding stays within the first
	lastBits   = 1e-15 // a change this small ends the rounds
	mostRounds = 5000  // overlapping constraints can converge slowly
)

// ErrEmpty is the error of a region with no point in it.
var ErrEmpty = errors.New("no θ within its bounds satisfies the constraints")

// Check reports whether the region is well formed and has a point in it.
func (r Region) Check() error {
	if len(r.Min) == 0 || len(r.Min) != len(r.Max) {
		return fmt.Errorf("a region needs a min and a max for each parameter, not %d and %d", len(r.Min), len(r.Max))
	}
	middle := make([]float64, len(r.Min))
	for p, lo := range r.Min {
		if !(lo <= r.Max[p]) || !numeric.Finite(r.Max[p]-lo) {
			return fmt.Errorf("parameter %d has bounds [%g, %g]: they must be finite and in order", p, lo, r.Max[p])
		}
		middle[p] = lo + (r.Max[p]-lo)/2
	}
	for _, c := range r.Constraints {
		for i, p := range c.Sum {
			if p < 0 || p >= len(middle) || slices.Contains(c.Sum[:i], p) {
				return fmt.Errorf("a constraint sums %v: it must name each of the %d parameters at most once", c.Sum, len(middle))
			}
		}
	}
	r.Project(middle)
	if !r.Contains(middle) {
		return ErrEmpty
	}
	return nil
}

// Contains reports whether theta is within the bounds, and satisfies the constraints up
// to rounding.
func (r Region) Contains(theta []float64) bool { return r.within(theta, rounding) }

func (r *Region) within(theta []float64, tolerance float64) bool {
	for _, c := range r.Constraints {
		excess, size := -c.Bound, 0.0
		for _, p := range c.Sum {
			excess += theta[p]
			size += math.Abs(theta[p])
		}
		if c.Equal {
			excess = math.Abs(excess)
		}
		if !(excess <= tolerance*size) {
			return false
		}
	}
	for p, x := range theta {
		if !(x >= r.Min[p] && x <= r.Max[p]) {
			return false
		}
	}
	return true
}

// Project moves theta to the nearest point of the region.
func (r Region) Project(theta []float64) { r.ProjectScaled(theta, nil) }

// ProjectScaled is [Region.Project] for parameters that are not alike: it moves
// each in proportion to its entry in a diagonal preconditioner, which must be positive.
func (r Region) ProjectScaled(theta, scale []float64) {
	if len(r.Constraints) == 0 {
		r.clamp(theta, theta) // which allocates nothing
		return
	}
	newProjector(r).project(theta, scale)
}

// A projector finds the point x of a region that minimizes Σ (xₚ − yₚ)² / scaleₚ.
// That point is the box's nearest to y − scale·Σ λ, with a multiplier λ for each
// constraint. These are solved for in turn (Hildreth, "A quadratic programming
// procedure"), which takes one round unless constraints share a parameter.
type projector struct {
	Region
	even, free, lambda []float64
}

func newProjector(r Region) *projector {
	return &projector{
		Region: r,
		even:   slices.Repeat([]float64{1}, len(r.Min)),
		free:   make([]float64, len(r.Min)),
		lambda: make([]float64, len(r.Constraints)),
	}
}

// project replaces y by x. A nil scale is 1 for every parameter.
func (r *projector) project(y, scale []float64) {
	if len(r.Constraints) == 0 {
		r.clamp(y, y)
		return
	}
	if scale == nil {
		scale = r.even
	}
	// From far away, rounding can leave x just outside. From there it cannot.
	for range 3 {
		r.solve(y, scale)
		if r.within(y, projected) {
			return
		}
		scale = r.even
	}
}

func (r *Region) clamp(x, y []float64) {
	for p := range y {
		x[p] = numeric.Clamp(y[p], r.Min[p], r.Max[p])
	}
}

func (r *projector) solve(y, scale []float64) {
	copy(r.free, y)
	clear(r.lambda)
	for range mostRounds {
		settled := true
		for i, c := range r.Constraints {
			change := r.multiplier(c, scale)
			if !c.Equal {
				change = max(change, -r.lambda[i])
			}
			r.lambda[i] += change
			for _, p := range c.Sum {
				r.free[p] -= change * scale[p]
				settled = settled && math.Abs(change*scale[p]) <= lastBits*(math.Abs(r.free[p])+math.Abs(c.Bound))
			}
		}
		if settled {
			break
		}
	}
	r.clamp(y, r.free)
}

// multiplier returns the change of c's multiplier that brings its sum to its
// bound, or as near as the box allows. The sum is piecewise linear in it.
func (r *projector) multiplier(c Constraint, scale []float64) float64 {
	excess := -c.Bound
	for _, p := range c.Sum {
		excess += numeric.Clamp(r.free[p], r.Min[p], r.Max[p])
	}
	sign, left, at := math.Copysign(1, excess), math.Abs(excess), 0.0
	for left > 0 {
		slope, corner := 0.0, math.Inf(1)
		for _, p := range c.Sum {
			// The parameter moves for changes from enter to leave.
			a, b := sign*(r.free[p]-r.Max[p])/scale[p], sign*(r.free[p]-r.Min[p])/scale[p]
			switch enter, leave := min(a, b), max(a, b); {
			case at < enter:
				corner = min(corner, enter)
			case at < leave:
				slope, corner = slope+scale[p], min(corner, leave)
			}
		}
		if math.IsInf(corner, 1) {
			break
		}
		if fall := slope * (corner - at); fall < left {
			left, at = left-fall, corner
		} else {
			left, at = 0, at+left/slope
		}
	}
	return sign * at
}
