package exact

import (
	"cmp"
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/study/descent"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// Solution is the exact optimum of a problem.
type Solution struct {
	Theta     []float64
	Measure   float64
	Objective float64 // measure + cost or, under a target, the cost
	Formula   string  // the name of the closed form
}

// Optimum returns the best θ, if the queue has a closed form and is stable there.
// Where no θ meets the target, it is the one with the least measure. A descent
// cannot see the steps of a formula, so a problem that has any gets none.
func Optimum(q *problem.Problem) (Solution, bool) {
	p := solver{q}
	if _, ok := Measure(q, q.Start(0)); !ok || q.HasSteps() {
		return Solution{}, false
	}
	var theta []float64
	if p.Optimizer.HasTarget {
		theta = p.cheapest()
	} else {
		theta = p.minimize(func(x []float64) float64 { return p.measure(x) + p.Cost(x, nil) }, p.starts()...)
	}
	s := Solution{Theta: theta, Measure: p.measure(theta), Objective: p.Cost(theta, nil)}
	if !p.Optimizer.HasTarget {
		s.Objective += s.Measure
	}
	stations, ok := stationsAt(q, theta)
	s.Formula = formula(p.Model, stations)
	return s, ok && numeric.Finite(s.Measure+s.Objective)
}

// A solver minimizes a problem's closed form.
type solver struct{ *problem.Problem }

const (
	scatter    = 64   // starts × parameters: the best of them is seldom in a wrong valley
	rounds     = 60   // of the method of multipliers, and
	steps      = 2000 // of a descent: both only end a search that makes no headway
	difference = 1e-6 // of a parameter's size: a smaller offset drowns in rounding
)

func (p solver) measure(theta []float64) float64 {
	if m, ok := Measure(p.Problem, theta); ok {
		return m
	}
	return math.Inf(1)
}

// starts returns stable points scattered over the region.
func (p solver) starts() [][]float64 {
	overload := func(theta []float64) (sum float64) {
		stations, _ := stationsAt(p.Problem, theta)
		for _, s := range stations {
			sum += math.Pow(max(s.load()-0.5, 0), 8)
		}
		return sum
	}
	starts := make([][]float64, max(scatter/len(p.Parameters), 2))
	for i := range starts {
		starts[i] = p.Draw(uint64(i))
		if !numeric.Finite(p.measure(starts[i])) {
			starts[i] = p.minimize(func(x []float64) float64 { return math.Log1p(overload(x)) }, starts[i])
		}
	}
	return starts
}

// cheapest meets the target by the method of multipliers (Nocedal and Wright,
// "Numerical optimization", chapter 17). With the excess e = measure/target − 1,
//
//	θ ← argmin cost + max(λ + μ·e, 0)²/2μ,   λ ← max(λ + μ·e, 0).
func (p solver) cheapest() []float64 {
	excess := func(x []float64) float64 { return p.measure(x)/p.Optimizer.Target - 1 }
	theta := p.minimize(p.measure, p.starts()...)
	if !(excess(theta) < 0) {
		return theta
	}
	grad := make([]float64, len(theta))
	p.Cost(theta, grad)
	μ, λ := 1e-300, 0.0
	for i, g := range grad {
		μ += 10 * math.Abs(g) * p.size(theta, i)
	}
	if len(theta) > 1 {
		theta, λ = p.saddle(excess, theta, μ)
	}
	for range rounds {
		theta = p.minimize(func(x []float64) float64 {
			push := max(λ+μ*excess(x), 0)
			return p.Cost(x, nil) + push*(push/μ)/2
		}, theta)
		e := excess(theta)
		if math.Abs(e) < 1e-8 || e < 0 && λ == 0 {
			break
		}
		λ = max(λ+μ*e, 0)
		if e > 0.01 { // far off, the penalty μ must grow; near, it follows the multiplier λ
			μ *= 2
		} else if λ > 0 {
			μ = 30 * λ
		}
	}
	return theta
}

// saddle returns a start for [solver.cheapest]. With several parameters the penalty
// makes a narrow valley, along which a descent hardly moves. The Lagrangian
// cost + λ·excess has none, so this bisects for the least λ whose minimum meets the
// target, from a billionth to a billion times the scale.
func (p solver) saddle(excess func([]float64) float64, feasible []float64, scale float64) (theta []float64, λ float64) {
	lo, hi := scale*1e-9, scale*1e9
	for range 40 {
		middle := math.Sqrt(lo) * math.Sqrt(hi)
		x := p.minimize(func(x []float64) float64 { return p.Cost(x, nil) + middle*excess(x) }, feasible)
		if excess(x) <= 0 {
			feasible, hi = x, middle
		} else {
			lo = middle
		}
	}
	return feasible, hi
}

func (p solver) size(theta []float64, i int) float64 {
	return numeric.Size(theta[i], p.Parameters[i].Min, p.Parameters[i].Max)
}

// minimize finds a local minimum of f from the best of the starts. The preconditioner
// is Newton's, axis by axis, but where f is nearly straight a step is at most the size.
func (p solver) minimize(f func([]float64) float64, starts ...[]float64) []float64 {
	start := slices.MinFunc(starts, func(a, b []float64) int { return cmp.Compare(f(a), f(b)) })
	value := f(start)
	slope := func(x []float64, i int) (gradient, preconditioner float64) {
		gradient, second := p.derivatives(f, x, i, value)
		size := max(p.size(x, i), 1e-100)
		return gradient, 1 / max(second, math.Abs(gradient)/size, 1e-9*math.Abs(value)/(size*size), 1e-100)
	}
	// The line search halves the step until f is lower, and then for as long as it still falls.
	return descent.Minimize(p.Optimizer.Region, start, steps, slope, func(x, goal []float64) (lowered bool) {
		from, trial := slices.Clone(x), make([]float64, len(x))
		for α := 1.0; α > 1e-9; α /= 2 {
			for i, parameter := range p.Parameters {
				trial[i] = numeric.Clamp(from[i]+α*(goal[i]-from[i]), parameter.Min, parameter.Max)
			}
			if v := f(trial); v < value {
				value, lowered = v, true
				copy(x, trial)
			} else if lowered {
				break
			}
		}
		return lowered
	})
}

// derivatives returns the first and second of f along axis i, from three points
// within the bounds.
func (p solver) derivatives(f func([]float64) float64, x []float64, i int, value float64) (first, second float64) {
	here, h := x[i], difference*p.size(x, i)
	if h == 0 {
		return 0, 0
	}
	at := func(offset float64) float64 {
		x[i] = here + offset
		defer func() { x[i] = here }()
		return f(x)
	}
	centre := numeric.Clamp(here, p.Parameters[i].Min+h, p.Parameters[i].Max-h) - here
	if centre != 0 {
		value = at(centre)
	}
	below, above := at(centre-h), at(centre+h)
	return (above - below) / (2 * h), (above - 2*value + below) / (h * h)
}
