package whatif

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/study/descent"
	"github.com/thetad/thetad/optimizer"
)

// A model is the Hessians of the measure and of the cost, as learnt from their
// gradients by BFGS. With the gradients at one θ, they make a quadratic model of each.
type model struct {
	region        optimizer.Region
	measure, cost *mat.SymDense
}

// newModel guesses that each gradient changes by its own size over that of θ. A
// thousandth of the value keeps the guess positive where the gradient is 0.
func newModel(region optimizer.Region, at *evaluation) *model {
	m, d := &model{region: region}, len(at.theta)
	guess := func(value float64, grad []float64) *mat.SymDense {
		h := mat.NewSymDense(d, nil)
		for p, size := range sizesAt(&region, at.theta) {
			h.SetSym(p, p, (math.Abs(grad[p])*size+1e-3*math.Abs(value))/(size*size))
		}
		return h
	}
	m.measure, m.cost = guess(at.measure, at.gradient), guess(at.cost, at.dCost)
	return m
}

func sizesAt(region *optimizer.Region, theta []float64) []float64 {
	sizes := make([]float64, len(theta))
	for p, x := range theta {
		sizes[p] = cmp.Or(numeric.Size(x, region.Min[p], region.Max[p]), 1) // any will do for one that cannot move
	}
	return sizes
}

func (m *model) learn(from, to *evaluation) {
	step := difference(to.theta, from.theta)
	update(m.measure, step, difference(to.gradient, from.gradient))
	update(m.cost, step, difference(to.dCost, from.dCost))
}

func difference(a, b []float64) *mat.VecDense {
	return mat.NewVecDense(len(a), floats.SubTo(make([]float64, len(a)), a, b))
}

// update is H ← H − Hs(Hs)ᵀ/sᵀHs + yyᵀ/sᵀy, for a step s that changed the gradient by y.
// Powell's damping, with his 0.2, keeps H positive where the function is straight or
// bends the other way (Nocedal and Wright, "Numerical optimization", chapter 18).
func update(h *mat.SymDense, s, y *mat.VecDense) {
	var hs mat.VecDense
	hs.MulVec(h, s)
	shs, sy := mat.Dot(s, &hs), mat.Dot(s, y)
	if !(shs > 0) || !numeric.Finite(shs+sy) {
		return
	}
	if sy < 0.2*shs {
		kept := 0.8 * shs / (shs - sy)
		y.ScaleVec(kept, y)
		y.AddScaledVec(y, 1-kept, &hs)
		sy = 0.2 * shs
	}
	h.SymRankOne(h, -1/shs, &hs)
	h.SymRankOne(h, 1/sy, y)
}

// step returns the model's optimum within the radius, and the measure's multiplier
// there: 1, or the least that keeps it within the target.
func (m *model) step(at *evaluation, radius float64, hasTarget bool, target float64) (theta []float64, multiplier float64) {
	trusted, sizes := m.region, sizesAt(&m.region, at.theta)
	trusted.Min, trusted.Max = slices.Clone(trusted.Min), slices.Clone(trusted.Max)
	var measureScale, costScale float64
	for p, x := range at.theta {
		trusted.Min[p], trusted.Max[p] = max(trusted.Min[p], x-radius*sizes[p]), min(trusted.Max[p], x+radius*sizes[p])
		measureScale, costScale = measureScale+math.Abs(at.gradient[p])*sizes[p], costScale+math.Abs(at.dCost[p])*sizes[p]
	}
	if !hasTarget {
		return m.minimize(at, trusted, sizes, 1), 1
	}
	meets := func(multiplier float64) bool {
		theta = m.minimize(at, trusted, sizes, multiplier)
		s := difference(theta, at.theta)
		// Aiming just inside the limit leaves the last steps on its good side.
		return at.measure+floats.Dot(at.gradient, s.RawVector().Data)+mat.Inner(s, m.measure, s)/2 <= target*(1-resolution)
	}
	if meets(0) {
		return theta, 0
	}
	// Bisect, from a millionth to a million times the multiplier at which both are equally steep.
	unit := max(costScale, 1e-100) / max(measureScale, target)
	multiplier = numeric.Bisect(unit*1e-6, unit*1e6, 30, numeric.GeometricMean, meets)
	return m.minimize(at, trusted, sizes, multiplier), multiplier
}

// minimize returns the model's least cost + multiplier·measure in a region.
func (m *model) minimize(at *evaluation, region optimizer.Region, sizes []float64, multiplier float64) []float64 {
	var hessian mat.Dense
	hessian.Scale(multiplier, m.measure)
	hessian.Add(m.cost, &hessian)
	gradient := floats.AddScaledTo(make([]float64, len(sizes)), at.dCost, multiplier, at.gradient)
	return descent.Quadratic(region, at.theta, gradient, &hessian, sizes, resolution/1000)
}
