// Package guard turns a recommended θ into one that may be published: within its
// bounds and constraints, no further from the last than max_rise and max_fall
// allow, and on the grid of its resolution.
package guard

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// hysteresis is how many grid steps away a value must be to move θ. At a half,
// θ would flap whenever the optimum lay between two grid points.
const hysteresis = 0.75

// Rails are the limits on what is published.
type Rails struct{ problem.Grid }

// Of returns the rails of a configuration.
func Of(c *config.Config) Rails {
	return Rails{problem.Grid{Parameters: c.Parameters, Region: c.Optimizer.Region}}
}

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
	if theta, ok := r.Nearest(reach, goal); ok {
		return theta
	}
	return from
}

// Check says why theta could not be published as it is, if it could not.
func (r Rails) Check(theta []float64) error {
	for i, p := range r.Parameters {
		if !(theta[i] >= p.Min && theta[i] <= p.Max) {
			return fmt.Errorf("%s = %g is outside [%g, %g]: choose a value inside, or widen the bounds", p.Name, theta[i], p.Min, p.Max)
		}
		if problem.OffGrid(p, theta[i]) {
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

// Distance returns how far apart two settings are, by the parameter that differs
// most. For a rate or a time, that is the logarithm of the ratio of its two values.
func (r Rails) Distance(a, b []float64) float64 {
	most := 0.0
	for i, p := range r.Parameters {
		if size := min(numeric.Size(a[i], p.Min, p.Max), numeric.Size(b[i], p.Min, p.Max)); size > 0 {
			most = max(most, math.Abs(a[i]-b[i])/size)
		}
	}
	return math.Log1p(most)
}
