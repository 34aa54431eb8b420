package problem

import (
	"cmp"
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/optimizer"
)

// Grid is the settings that a service can be given: the points of a region at
// which each parameter is a multiple of its resolution, if it has one.
type Grid struct {
	Parameters []Parameter
	Region     optimizer.Region
}

// Grid returns the problem's grid.
func (p *Problem) Grid() Grid { return Grid{p.Parameters, p.Optimizer.Region} }

// Holds reports whether theta is a point of the grid.
func (g Grid) Holds(theta []float64) bool {
	for i, p := range g.Parameters {
		if OffGrid(p, theta[i]) {
			return false
		}
	}
	return g.Region.Contains(theta)
}

// OffGrid reports whether x is, beyond rounding, no multiple of the parameter's resolution.
func OffGrid(p Parameter, x float64) bool {
	return p.Resolution > 0 && math.Abs(math.Remainder(x, p.Resolution)) > 1e-6*p.Resolution
}

// Fit returns a θ near the given one on the grid, however far that
// is. Where the grid has no point in the region, the region wins.
func (g Grid) Fit(theta []float64) []float64 {
	if fit, ok := g.Nearest(g.Region, theta); ok {
		return fit
	}
	fit := slices.Clone(theta)
	g.Region.Project(fit)
	return fit
}

// Nearest looks for a grid point of the region near goal. It fixes one parameter
// after another, and lets those not yet fixed make up for the rounding.
func (g Grid) Nearest(region optimizer.Region, goal []float64) (theta []float64, ok bool) {
	region.Min, region.Max = slices.Clone(region.Min), slices.Clone(region.Max)
	var gridded []int
	for i, p := range g.Parameters {
		if p.Resolution > 0 {
			gridded = append(gridded, i)
			const rounding = 1e-9
			region.Min[i] = onGrid(p, math.Ceil(region.Min[i]/p.Resolution-rounding))
			region.Max[i] = onGrid(p, math.Floor(region.Max[i]/p.Resolution+rounding))
		}
	}
	// The coarsest first, since the finer can follow it and not the other way round.
	slices.SortStableFunc(gridded, func(a, b int) int {
		return cmp.Compare(g.Parameters[b].Resolution, g.Parameters[a].Resolution)
	})
	theta, ok = Project(region, goal)
	if !ok {
		return nil, false
	}
	for _, i := range gridded {
		p := g.Parameters[i]
		steps := theta[i] / p.Resolution
		near := math.Round(steps)
		for _, k := range []float64{near, near + math.Copysign(1, steps-near)} {
			x, fixed := onGrid(p, k), region
			fixed.Min, fixed.Max = slices.Clone(region.Min), slices.Clone(region.Max)
			fixed.Min[i], fixed.Max[i] = max(x, region.Min[i]), min(x, region.Max[i])
			theta, ok = Project(fixed, goal)
			if ok {
				region = fixed
				break
			}
		}
		if !ok {
			return nil, false
		}
	}
	return theta, true
}

// Project returns the point of the region nearest to goal, if there is one.
func Project(region optimizer.Region, goal []float64) (theta []float64, ok bool) {
	theta = slices.Clone(goal)
	if !region.Contains(theta) {
		region.Project(theta)
	}
	return theta, region.Contains(theta)
}

// onGrid returns the kth grid point as a person would write it: 0.3, and not
// 0.30000000000000004.
func onGrid(p Parameter, k float64) float64 {
	x := numeric.Round(k*p.Resolution, 15)
	return min(max(x+0, p.Min), p.Max) // adding 0 turns -0 into 0
}
