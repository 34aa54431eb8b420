package optimizer

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/thetad/thetad/internal/base/numeric"
)

// leastCurve is the share of its bound that the model's curvature is kept above.
// Below that, noise could make the model promise gains that are not there.
const leastCurve = 0.1

// tiny stands in for a slope of zero where one is divided by.
const tiny = 1e-60

// shape is what the automatic gain knows of the measure from earlier batches.
type shape struct {
	Hessian []float64 `json:"hessian"` // of the measure: a recent mean
	Memory  float64   `json:"memory"`  // the samples in that mean

	// Normal is the recent mean of the gradient, and Spread that of its magnitude.
	Normal []float64 `json:"normal"`
	Spread []float64 `json:"spread"`

	// Bound and CostBound are diagonal matrices at least as curved as the measure
	// and the cost, so a step scaled by them never overshoots the model.
	Bound     []float64 `json:"bound"`
	CostBound []float64 `json:"cost_bound"`
	// The model's curvature is Curve, which is the Hessian when the bounds were
	// taken, plus Ridge times the bounds, which makes the objective convex.
	Curve []float64 `json:"curve"`
	Ridge float64   `json:"ridge"`

	costHessian, point, grad []float64
}

func newShape(d int) shape {
	vector := func(n int) []float64 { return make([]float64, n) }
	return shape{
		Hessian: vector(d * d), Curve: vector(d * d),
		Normal: vector(d), Spread: vector(d), Bound: vector(d), CostBound: vector(d),
	}
}

func (h *shape) fits(d int) bool {
	return len(h.Hessian) == d*d && len(h.Curve) == d*d && h.Memory >= 0 &&
		len(h.Normal) == d && len(h.Spread) == d && len(h.Bound) == d && len(h.CostBound) == d
}

func (h *shape) observe(obs *Observation, recent float64) {
	for p, g := range obs.Gradient {
		h.Normal[p] += recent * (g - h.Normal[p])
		h.Spread[p] += recent * (math.Abs(g) - h.Spread[p])
	}
	if obs.Curvature == nil || !(floats.Norm(obs.Curvature, 1) < huge) {
		return
	}
	weight := recency * obs.Size / (h.Memory + recency*obs.Size)
	h.Memory += obs.Size
	for i, c := range obs.Curvature {
		h.Hessian[i] += weight * (c - h.Hessian[i])
	}
}

// bend returns by how much component p of the model's gradient changes along step.
func (h *shape) bend(p int, step []float64) (change float64) {
	for q, c := range h.Curve[p*len(step):][:len(step)] {
		change += c * step[q]
	}
	return change
}

// refresh takes the bounds and the model's curvature anew, at θ.
func (h *shape) refresh(o *Optimizer) {
	d := len(h.Bound)
	for p := range d {
		for q := range d {
			h.Curve[p*d+q] = (h.Hessian[p*d+q] + h.Hessian[q*d+p]) / 2
		}
	}
	h.differentiateCost(o)
	bound(o, h.Bound, h.Curve, h.Spread)
	bound(o, h.CostBound, h.costHessian, o.costGrad)
	h.Ridge = max(leastCurve-h.leastEigenvalue(o.state.Price), 0)
}

// bound sets diagonal to Gershgorin's bound on matrix, in units of the
// parameters' sizes. A function with that gradient and no curvature is given
// enough to stop a step at about one size.
func bound(o *Optimizer, diagonal, matrix, grad []float64) {
	d := len(diagonal)
	for p := range d {
		sum := 0.0
		for q, c := range matrix[p*d:][:d] {
			sum += math.Abs(c) * o.size(q)
		}
		size := o.size(p)
		diagonal[p] = max(sum, math.Abs(grad[p]), tiny/size) / size
	}
}

// differentiateCost takes the cost's second derivatives from its gradient.
func (h *shape) differentiateCost(o *Optimizer) {
	theta, d := o.state.Theta, len(h.Bound)
	h.costHessian, h.grad = numeric.Resize(h.costHessian, d*d), numeric.Resize(h.grad, d)
	h.point = append(h.point[:0], theta...)
	clear(h.costHessian)
	clear(h.grad)
	for p, x := range theta {
		offset := 1e-3 * o.size(p)
		if x+offset > o.projector.Max[p] {
			offset = -offset
		}
		if h.point[p] = x + offset; h.point[p] >= o.projector.Min[p] {
			o.opts.Cost(h.point, h.grad)
			for q, g := range h.grad {
				if c := (g - o.costGrad[q]) / offset; numeric.Finite(c) {
					h.costHessian[p*d+q] = c
				}
			}
		}
		h.point[p] = x
	}
}

// leastEigenvalue returns that of the objective's curvature, relative to its bound.
func (h *shape) leastEigenvalue(price float64) float64 {
	d, total, root := len(h.Bound), h.costHessian, h.point
	for p := range root {
		root[p] = math.Sqrt(h.CostBound[p] + price*h.Bound[p])
	}
	for i := range total {
		total[i] = (total[i] + price*h.Curve[i]) / (root[i/d] * root[i%d])
	}
	if !numeric.AllFinite(total) {
		return 0
	}
	if d == 1 {
		return total[0]
	}
	// Relative to the bound, the eigenvalues lie in [−1, 1]. Moving them away from
	// zero avoids a panic that gonum has on very small ones.
	const shift = 2
	for p := range d {
		total[p*d+p] += shift
	}
	var eigen mat.EigenSym
	if !eigen.Factorize(mat.NewSymDense(d, total), false) {
		return 0
	}
	return slices.Min(eigen.Values(h.grad)) - shift
}
