// Package descent minimizes a function within bounds and constraints, which
// gonum's minimizers do not take. It is the scaled projected gradient method,
//
//	x ← x + α·(π(x − D·∇f(x)) − x),
//
// where the preconditioner D is diagonal, and π projects in the norm that D⁻¹ gives.
package descent

import (
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/optimizer"
)

// Minimize takes at most so many steps from start. For each, slope returns
// component p of ∇f and of D at x. Then advance chooses α: it moves x towards
// goal, which is x's place at α = 1, and reports whether to go on.
func Minimize(region optimizer.Region, start []float64, steps int,
	slope func(x []float64, p int) (gradient, preconditioner float64), advance func(x, goal []float64) bool,
) []float64 {
	x, goal, preconditioner := slices.Clone(start), make([]float64, len(start)), make([]float64, len(start))
	for range steps {
		for p := range x {
			gradient, d := slope(x, p)
			goal[p], preconditioner[p] = x[p]-d*gradient, d
		}
		if !numeric.AllFinite(goal) {
			break
		}
		region.ProjectScaled(goal, preconditioner)
		if !advance(x, goal) {
			break
		}
	}
	return x
}
