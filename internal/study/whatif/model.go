package whatif

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/optimizer"
)

// A model is the curvatures of the measure and of the cost, as learnt from their
// gradients. gonum's minimizers take no constraints, so it finds its own optimum.
type model struct {
	region        optimizer.Region
	measure, cost *mat.SymDense
}

// newModel guesses that each gradient changes by its own size over that of θ.
func newModel(region optimizer.Region, at *probe) *model {
	m, d := &model{region: region}, len(at.theta)
	guess := func(value float64, grad []float64) *mat.SymDense {
		h := mat.NewSymDense(d, nil)
		for p, size := range m.sizes(at.theta) {
			h.SetSym(p, p, (math.Abs(grad[p])*size+1e-3*math.Abs(value))/(size*size))
		}
		return h
	}
	m.measure, m.cost = guess(at.measure, at.gradient), guess(at.cost, at.dCost)
	return m
}

func (m *model) sizes(theta []float64) []float64 {
	sizes := make([]float64, len(theta))
	for p, x := range theta {
		if sizes[p] = numeric.Size(x, m.region.Min[p], m.region.Max[p]); sizes[p] == 0 {
			sizes[p] = 1 // it cannot move
		}
	}
	return sizes
}

func (m *model) learn(from, to *probe) {
	step := difference(to.theta, from.theta)
	update(m.measure, step, difference(to.gradient, from.gradient))
	update(m.cost, step, difference(to.dCost, from.dCost))
}

func difference(a, b []float64) *mat.VecDense {
	return mat.NewVecDense(len(a), floats.SubTo(make([]float64, len(a)), a, b))
}

// update is BFGS with Powell's damping, which keeps h positive where the function
// is straight or bends the other way.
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

// step returns the model's optimum within the radius, and the price of the measure
// there: 1, or the least that keeps it within the target.
func (m *model) step(at *probe, radius float64, hasTarget bool, target float64) (theta []float64, price float64) {
	trusted, sizes := m.region, m.sizes(at.theta)
	trusted.Min, trusted.Max = slices.Clone(trusted.Min), slices.Clone(trusted.Max)
	var measureScale, costScale float64
	for p, x := range at.theta {
		trusted.Min[p], trusted.Max[p] = max(trusted.Min[p], x-radius*sizes[p]), min(trusted.Max[p], x+radius*sizes[p])
		measureScale, costScale = measureScale+math.Abs(at.gradient[p])*sizes[p], costScale+math.Abs(at.dCost[p])*sizes[p]
	}
	if !hasTarget {
		return m.minimize(at, trusted, sizes, 1), 1
	}
	meets := func(price float64) bool {
		theta = m.minimize(at, trusted, sizes, price)
		s := difference(theta, at.theta)
		// Aiming just inside the limit leaves the last steps on its good side.
		return at.measure+floats.Dot(at.gradient, s.RawVector().Data)+mat.Inner(s, m.measure, s)/2 <= target*(1-resolution)
	}
	if meets(0) {
		return theta, 0
	}
	unit := max(costScale, 1e-100) / max(measureScale, target)
	lo, hi := unit*1e-6, unit*1e6
	for range 30 {
		if middle := math.Sqrt(lo) * math.Sqrt(hi); meets(middle) {
			hi = middle
		} else {
			lo = middle
		}
	}
	return m.minimize(at, trusted, sizes, hi), hi
}

// minimize returns the model's least cost + price·measure in a region, by projected
// descent. Each parameter's step is one that Gershgorin's bound makes safe.
func (m *model) minimize(at *probe, region optimizer.Region, sizes []float64, price float64) []float64 {
	d := len(sizes)
	h, ease := mat.NewDense(d, d, nil), make([]float64, d)
	for p := range d {
		bound := 0.0
		for q := range d {
			h.Set(p, q, m.cost.At(p, q)+price*m.measure.At(p, q))
			bound += math.Abs(h.At(p, q)) * sizes[q] / sizes[p]
		}
		ease[p] = 1 / max(bound, 1e-100)
	}
	theta, step := slices.Clone(at.theta), make([]float64, d)
	for range 300 {
		floats.SubTo(step, theta, at.theta)
		for p := range theta {
			theta[p] -= ease[p] * (at.dCost[p] + price*at.gradient[p] + floats.Dot(h.RawRowView(p), step))
		}
		if !numeric.AllFinite(theta) {
			return at.theta
		}
		region.ProjectScaled(theta, ease)
		moved := 0.0
		for p, x := range theta {
			moved = max(moved, math.Abs(x-at.theta[p]-step[p])/sizes[p])
		}
		if moved < resolution/1000 {
			break
		}
	}
	return theta
}
