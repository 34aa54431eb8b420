package experiment

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/optimizer"
)

const (
	// leastOffset is the shortest way from the centre to a side, in sizes.
	leastOffset = 0.02
	// A job counts for a setting if its θ is within this many sizes of it, since a
	// service may round what it applies. It must stay below half of leastOffset.
	tolerance = 0.008
)

// A space is where θ may lie, and how to measure and move in it.
type space struct {
	*problem.Problem
	region optimizer.Region // the problem's, less what is fenced off
}

// share reports whether the measure is a share of the jobs.
func (s space) share() bool { return s.Gradient.Measure.Share() }

// size returns the length against which a change of parameter p at theta is measured.
func (s space) size(theta []float64, p int) float64 {
	bounds := &s.Parameters[p]
	size := numeric.Size(theta[p], bounds.Min, bounds.Max)
	if len(theta) > 1 && bounds.Min <= 0 && bounds.Max >= 0 {
		// Or a weight near 0 would move too little to be heard among the other parameters.
		size = max(size, (bounds.Max-bounds.Min)/5)
	}
	if size == 0 {
		return 1 // its bounds fix it
	}
	return size
}

// matches reports whether a job with the given θ was served at the setting.
func (s space) matches(theta, setting []float64) bool {
	if theta == nil || setting == nil {
		return false
	}
	for p, x := range theta {
		if x == setting[p] {
			continue
		}
		near := tolerance * s.size(setting, p)
		if grid := s.Parameters[p].Resolution; grid > 0 {
			near = min(near, grid/2)
		}
		if math.Abs(x-setting[p]) > near {
			return false
		}
	}
	return true
}

// way returns the step from one setting to another, in sizes.
func (s space) way(from, to []float64) []float64 {
	step := make([]float64, len(from))
	for p, x := range from {
		step[p] = (to[p] - x) / math.Sqrt(s.size(from, p)*s.size(to, p))
	}
	return step
}

// moved returns π(theta + sizes·direction).
func (s space) moved(theta []float64, sizes float64, direction []float64) []float64 {
	goal := slices.Clone(theta)
	for p := range goal {
		goal[p] += s.change(theta, p, sizes*direction[p])
	}
	return s.project(goal, s.mobility(theta))
}

// change returns so many sizes in the unit of parameter p.
func (s space) change(theta []float64, p int, sizes float64) float64 {
	return s.size(theta, p) * math.Expm1(sizes)
}

func (s space) sizes(theta []float64) []float64 {
	sizes := make([]float64, len(theta))
	for p := range theta {
		sizes[p] = s.size(theta, p)
	}
	return sizes
}

// mobility returns how readily each parameter gives way to a constraint.
func (s space) mobility(theta []float64) []float64 {
	sizes := s.sizes(theta)
	floats.Mul(sizes, sizes)
	return sizes
}

func (s space) project(theta, mobility []float64) []float64 {
	s.region.ProjectScaled(theta, mobility)
	return theta
}

// onGrid returns the setting nearest to theta, or else the one given.
func (s space) onGrid(theta, otherwise []float64) []float64 {
	if setting, ok := s.Grid().Nearest(s.region, theta); ok {
		return setting
	}
	return otherwise
}

// beside returns the setting that differs from theta in parameter p by about so many
// sizes, and by at least one step of the grid, as far as the region allows.
func (s space) beside(theta []float64, p int, sizes float64) []float64 {
	goal, grid := slices.Clone(theta), s.Parameters[p].Resolution
	change := math.Copysign(max(math.Abs(s.change(theta, p, sizes)), grid), sizes)
	goal[p] = numeric.Clamp(goal[p]+change, s.region.Min[p], s.region.Max[p])
	// The other parameters make way for p, and none is to go further than p does.
	mobility := s.mobility(theta)
	mobility[p] *= 1e-6
	way := s.way(theta, s.project(goal, mobility))
	if own, furthest := math.Abs(way[p]), longest(way); furthest > own && grid == 0 {
		for q, x := range theta {
			goal[q] = x + (goal[q]-x)*own/furthest
		}
	}
	return s.onGrid(goal, theta)
}

// returnable shortens an offset, so that max_rise and max_fall let θ come back from it in one update.
func (s space) returnable(theta []float64, p int, sizes float64) float64 {
	back := s.Parameters[p].MaxFall
	if sizes < 0 {
		back = s.Parameters[p].MaxRise
	}
	if back == 0 {
		return sizes
	}
	most := max(math.Log1p(back/s.size(theta, p)), leastOffset)
	return numeric.Clamp(sizes, -most, most)
}

// costSlope returns the change of the cost for each size of each parameter. It is
// a difference over at least one step of the grid, where a cost may come in steps.
func (s space) costSlope(theta []float64) []float64 {
	slope, point := make([]float64, len(theta)), slices.Clone(theta)
	for p, x := range theta {
		bounds, size := &s.Parameters[p], s.size(theta, p)
		reach := max(leastOffset*size, bounds.Resolution)
		lo, hi := max(x-reach, bounds.Min), min(x+reach, bounds.Max)
		point[p] = hi
		change := s.Cost(point, nil)
		point[p] = lo
		change -= s.Cost(point, nil)
		point[p] = x
		if per := change / (hi - lo) * size; numeric.Finite(per) {
			slope[p] = per
		}
	}
	return slope
}

// longest returns the longest component of a step.
func longest(step []float64) float64 { return max(slices.Max(step), -slices.Min(step)) }
