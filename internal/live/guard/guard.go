// Package guard turns a recommended θ into one that may be published: within its
// bounds and constraints, no further from the last than max_rise and max_fall
// allow, and on the grid of its resolution.
package guard

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/optimizer"
)

// hysteresis is how many grid steps away a value must be to move θ. At a half,
// θ would flap whenever the optimum lay between two grid points.
const hysteresis = 0.75

// Rails are the limits on what is published.
type Rails struct {
	Parameters []config.Parameter
	Region     optimizer.Region
}

// Of returns the rails of a configuration.
func Of(c *config.Config) Rails { return Rails{c.Parameters, c.Optimizer.Region} }

// Step returns the θ to publish after from, on the way to goal. The interval
// for the optimum may be nil.
func (r Rails) Step(from, goal []float64, interval [][2]float64) []float64 {
	reach := r.Region
	reach.Min, reach.Max = slices.Clone(reach.Min), slices.Clone(reach.Max)
	goal = slices.Clone(goal)
	for i, p := range r.Parameters {
		if p.MaxFall > 0 {
			reach.Min[i] = max(reach.Min[i], from[i]-p.MaxFall)
		}
		if p.MaxRise > 0 {
			reach.Max[i] = min(reach.Max[i], from[i]+p.MaxRise)
		}
		away, plausible := math.Abs(goal[i]-from[i]), interval != nil && interval[i][0] <= from[i] && from[i] <= interval[i][1]
		if away < hysteresis*p.Resolution || away < p.Resolution && plausible {
			goal[i] = from[i]
		}
	}
	if theta, ok := r.nearest(reach, goal); ok {
		return theta
	}
	return from
}

// Fit returns a θ near the given one that may be published, however far that
// is. Where the grid has no point in the region, the region wins.
func (r Rails) Fit(theta []float64) []float64 {
	if fit, ok := r.nearest(r.Region, theta); ok {
		return fit
	}
	fit := slices.Clone(theta)
	r.Region.Project(fit)
	return fit
}

// Check says why theta could not be published as it is, if it could not.
func (r Rails) Check(theta []float64) error {
	for i, p := range r.Parameters {
		if !(theta[i] >= p.Min && theta[i] <= p.Max) {
			return fmt.Errorf("%s = %g is outside [%g, %g]: choose a value inside, or widen the bounds", p.Name, theta[i], p.Min, p.Max)
		}
		if p.Resolution > 0 && math.Abs(math.Remainder(theta[i], p.Resolution)) > 1e-6*p.Resolution {
			return fmt.Errorf("%s = %g is not a multiple of its resolution %g: try %g", p.Name, theta[i], p.Resolution, r.Fit(theta)[i])
		}
	}
	if !r.Region.Contains(theta) {
		return fmt.Errorf("%s breaks a constraint: the nearest values that do not are %s", r.spell(theta), r.spell(r.Fit(theta)))
	}
	return nil
}

func (r Rails) spell(theta []float64) string {
	words := make([]string, len(theta))
	for i, p := range r.Parameters {
		words[i] = fmt.Sprintf("%s=%.10g", p.Name, theta[i])
	}
	return strings.Join(words, " ")
}

// nearest looks for a grid point of the region near goal. It fixes one parameter
// after another, and lets those not yet fixed make up for the rounding.
func (r Rails) nearest(region optimizer.Region, goal []float64) (theta []float64, ok bool) {
	region.Min, region.Max = slices.Clone(region.Min), slices.Clone(region.Max)
	var gridded []int
	for i, p := range r.Parameters {
		if p.Resolution > 0 {
			gridded = append(gridded, i)
			const rounding = 1e-9
			region.Min[i] = onGrid(p, math.Ceil(region.Min[i]/p.Resolution-rounding))
			region.Max[i] = onGrid(p, math.Floor(region.Max[i]/p.Resolution+rounding))
		}
	}
	// The coarsest first, since the finer can follow it and not the other way round.
	slices.SortStableFunc(gridded, func(a, b int) int {
		return cmp.Compare(r.Parameters[b].Resolution, r.Parameters[a].Resolution)
	})
	if theta, ok = project(region, goal); !ok {
		return nil, false
	}
	for _, i := range gridded {
		p := r.Parameters[i]
		steps := theta[i] / p.Resolution
		near := math.Round(steps)
		for _, k := range []float64{near, near + math.Copysign(1, steps-near)} {
			x, fixed := onGrid(p, k), region
			fixed.Min, fixed.Max = slices.Clone(region.Min), slices.Clone(region.Max)
			fixed.Min[i], fixed.Max[i] = max(x, region.Min[i]), min(x, region.Max[i])
			if theta, ok = project(fixed, goal); ok {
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

func project(region optimizer.Region, goal []float64) (theta []float64, ok bool) {
	theta = slices.Clone(goal)
	if !region.Contains(theta) {
		region.Project(theta)
	}
	return theta, region.Contains(theta)
}

// onGrid returns the kth grid point as a person would write it: 0.3, and not
// 0.30000000000000004.
func onGrid(p config.Parameter, k float64) float64 {
	x, _ := strconv.ParseFloat(strconv.FormatFloat(k*p.Resolution, 'g', 15, 64), 64)
	return min(max(x+0, p.Min), p.Max) // adding 0 turns -0 into 0
}
