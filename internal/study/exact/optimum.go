package exact

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/optimizer"
)

// Solution is the exact optimum of a configuration.
type Solution struct {
	Theta     []float64
	Measure   float64
	Objective float64 // measure + cost or, under a target, the cost
	Formula   string  // the name of the closed form
}

// Optimum returns the best θ, if the queue has a closed form and is stable there.
// Where no θ meets the target, it is the one with the least measure.
func Optimum(c *config.Config) (Solution, bool) {
	p := problem{c}
	if _, ok := Measure(c, c.Start(0)); !ok {
		return Solution{}, false
	}
	var theta []float64
	if c.Optimizer.HasTarget {
		theta = p.cheapest()
	} else {
		theta = p.minimize(func(x []float64) float64 { return p.measure(x) + p.cost(x) }, p.starts())
	}
	s := Solution{Theta: theta, Measure: p.measure(theta), Objective: p.cost(theta)}
	if !c.Optimizer.HasTarget {
		s.Objective += s.Measure
	}
	stations, ok := stationsAt(c, theta)
	s.Formula = formula(c.Model, stations)
	return s, ok && numeric.Finite(s.Measure+s.Objective)
}

type problem struct{ *config.Config }

func (p problem) cost(theta []float64) float64 {
	if p.Optimizer.Cost == nil {
		return 0
	}
	return p.Optimizer.Cost(theta, nil)
}

func (p problem) measure(theta []float64) float64 {
	if m, ok := Measure(p.Config, theta); ok {
		return m
	}
	return math.Inf(1)
}

// starts returns stable points scattered over the region.
func (p problem) starts() [][]float64 {
	overload := func(theta []float64) (sum float64) {
		stations, _ := stationsAt(p.Config, theta)
		for _, s := range stations {
			sum += math.Pow(max(s.load()-0.5, 0), 8)
		}
		return sum
	}
	starts := make([][]float64, max(64/len(p.Parameters), 2))
	for i := range starts {
		if starts[i] = p.Draw(uint64(i)); !numeric.Finite(p.measure(starts[i])) {
			starts[i] = p.minimize(func(x []float64) float64 { return math.Log1p(overload(x)) }, starts[i:i+1])
		}
	}
	return starts
}

// cheapest meets the target by the method of multipliers.
func (p problem) cheapest() []float64 {
	excess := func(x []float64) float64 { return p.measure(x)/p.Optimizer.Target - 1 }
	theta := p.minimize(p.measure, p.starts())
	if !(excess(theta) < 0) {
		return theta
	}
	grad := make([]float64, len(theta))
	p.Optimizer.Cost(theta, grad)
	stiffness, price := 1e-300, 0.0
	for i, g := range grad {
		stiffness += 10 * math.Abs(g) * p.size(theta, i)
	}
	for range 60 {
		theta = descend(func(x []float64) float64 {
			push := max(price+stiffness*excess(x), 0)
			return p.cost(x) + push*(push/stiffness)/2
		}, theta, p)
		e := excess(theta)
		if math.Abs(e) < 1e-8 || e < 0 && price == 0 {
			break
		}
		// The stiffness follows the price, which is on the scale of the cost here.
		price = max(price+stiffness*e, 0)
		if e > 0.01 {
			stiffness *= 2
		} else if price > 0 {
			stiffness = 30 * price
		}
	}
	return theta
}

func (p problem) size(theta []float64, i int) float64 {
	return numeric.Size(theta[i], p.Parameters[i].Min, p.Parameters[i].Max)
}

// minimize descends from the best of the starts.
func (p problem) minimize(f func([]float64) float64, starts [][]float64) []float64 {
	values := make([]float64, len(starts))
	for i, start := range starts {
		values[i] = f(start)
	}
	return descend(f, starts[floats.MinIdx(values)], p)
}

// descend finds a local minimum of f in the region. gonum's minimizers take no
// constraints, so this is projected descent, scaled by the diagonal of the
// Hessian, with a line search.
func descend(f func([]float64) float64, start []float64, p problem) []float64 {
	region, d := p.Optimizer.Region, len(start)
	x, trial, goal, ease := slices.Clone(start), make([]float64, d), make([]float64, d), make([]float64, d)
	value := f(x)
	for range 2000 {
		for i := range x {
			slope, curve := p.derivatives(f, x, i, value)
			size := max(p.size(x, i), 1e-100)
			ease[i] = 1 / max(curve, math.Abs(slope)/size, 1e-9*math.Abs(value)/(size*size), 1e-100)
			goal[i] = x[i] - ease[i]*slope
		}
		if !numeric.AllFinite(goal) {
			break
		}
		region.ProjectScaled(goal, ease)
		if !backtrack(f, region, x, goal, trial, &value) {
			break
		}
	}
	return x
}

// derivatives returns the first and second of f along axis i, from three points
// within the bounds.
func (p problem) derivatives(f func([]float64) float64, x []float64, i int, value float64) (slope, curve float64) {
	here, h := x[i], 1e-6*p.size(x, i)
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

// backtrack moves x towards goal if that lowers f, and reports whether it did.
func backtrack(f func([]float64) float64, region optimizer.Region, x, goal, trial []float64, value *float64) bool {
	best, least := 0.0, *value
	place := func(share float64) []float64 {
		for i := range x {
			trial[i] = numeric.Clamp(x[i]+share*(goal[i]-x[i]), region.Min[i], region.Max[i])
		}
		return trial
	}
	for share := 1.0; share > 1e-9; share /= 2 {
		if v := f(place(share)); v < least {
			best, least = share, v
		} else if best > 0 {
			break
		}
	}
	copy(x, place(best))
	*value = least
	return best > 0
}
