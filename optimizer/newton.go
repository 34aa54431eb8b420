package optimizer

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/numeric"
)

const (
	// gainFactor is a in γ = a·t/k, for a batch of t samples and k in memory.
	// The variance of θ is a²/(2a − 1) times the least possible, and an early
	// error fades as k⁻ᵃ: 1.3 pays 6% in variance for being rid of it sooner.
	gainFactor = 1.3
	// firstMemory bounds the gain at the start and after forgetting.
	firstMemory = 128
	// trust is the share of its size by which a step may move a parameter.
	trust = 0.1
)

// newton is the automatic gain. It keeps a quadratic model of the measure around
// θ, blends each observation into it with weight γ, and steps towards the best
// point of that model and the exact cost. With one parameter and no target,
// that is Newton's gain, θ ← π(θ − γ·Y/H). It has no unit.
//
// The gradients of a queue are very skewed, so whatever clips them or scales them
// by a figure from their own batch would bias θ. Hence the curvature comes from
// earlier batches, and the trust region falls idle as the memory grows.
type newton struct {
	Level float64   `json:"level"` // the model's value at θ
	Slope []float64 `json:"slope"` // and its gradient there, times the price
	Shape shape     `json:"shape"`
	Trail trail     `json:"trail"`

	Age  float64   `json:"age"`  // the samples since the problem last changed
	Last []float64 `json:"last"` // the latest step
	// Beyond counts the latest samples after which no step could meet the target.
	Beyond float64 `json:"beyond,omitempty"`

	ease []float64
}

func newNewton(d int) *newton {
	return &newton{Slope: make([]float64, d), Last: make([]float64, d), Shape: newShape(d), Trail: trail{Moved: make([]float64, d)}}
}

func (a *newton) fits(d int) bool {
	return a.Age >= 0 && len(a.Slope) == d && len(a.Last) == d && a.Shape.fits(d) && a.Trail.fits(d)
}

// step takes one step. recent is the observation's weight in a recent mean.
func (a *newton) step(o *Optimizer, obs *Observation, recent float64) error {
	s := &o.state
	gain := min(gainFactor*obs.Size/(s.Memory+obs.Size), 1)
	if s.N == 0 {
		gain = 1
	}
	if s.N == 0 {
		a.Shape.observe(obs, recent) // there is no earlier batch
	}
	if a.Trail.Size == 0 {
		a.Shape.refresh(o)
	}

	price, natural := s.Price, 0.0
	if o.opts.HasTarget {
		natural = a.Shape.naturalPrice(o)
	}
	a.Level += gain * (obs.Value - a.Level)
	a.ease = numeric.Resize(a.ease, len(s.Theta))
	for p, g := range obs.Gradient {
		a.Slope[p] += gain * (price*g - a.Slope[p])
		bound := price * a.Shape.Bound[p]
		if natural > 0 {
			bound = max(bound, lowestPrice*natural*a.Shape.Spread[p]/o.size(p))
		}
		a.ease[p] = 1 / (a.Shape.CostBound[p] + bound)
	}
	beyond := 0.0
	if !o.opts.HasTarget {
		a.aim(o, 0)
	} else if !a.aimAtTarget(o, natural) {
		beyond = a.Beyond + obs.Size
	}
	a.Beyond = beyond
	if !numeric.AllFinite(o.next) {
		return ErrNotFinite
	}
	clipped, turned := a.clip(o)
	a.recenter(o, price)
	if s.N > 0 {
		a.Shape.observe(obs, recent)
	}

	// While θ travels at full speed, or the target is out of reach, the optimum is
	// far and the gain must not decay.
	if (!clipped || turned) && a.Beyond == 0 {
		s.Memory += obs.Size
	}
	a.Age += obs.Size
	s.Memory = max(s.Memory, a.leastMemory())
	if clipped {
		a.Trail.restart()
		s.MeanWeight = 0
	}
	o.move(obs.Size)
	a.Trail.extend(o, a.Last, gain, obs.Size, clipped)
	if by := a.Trail.stalled(o); by > 1 {
		a.cut(o, s.Memory/by)
	}
	return nil
}

// aim sets o.next to one step of projected descent on the model, with an extra
// price on the measure. The model persists, so later steps finish what one leaves
// undone.
func (a *newton) aim(o *Optimizer, extra float64) {
	for p, x := range o.state.Theta {
		o.next[p] = x - a.ease[p]*(o.costGrad[p]+a.Slope[p]+extra*a.Shape.Normal[p])
	}
	o.projector.project(o.next, a.ease)
}

// clip shortens the step to the trust region and stores it in Last. It reports
// whether it had to, and whether the step turned against the one before.
func (a *newton) clip(o *Optimizer) (clipped, turned bool) {
	theta, excess, along := o.state.Theta, 1.0, 0.0
	for p, x := range theta {
		size := o.size(p)
		step := (o.next[p] - x) / size
		excess, along = max(excess, math.Abs(step)/trust), along+step*a.Last[p]/size
	}
	for p, x := range theta {
		a.Last[p] = (o.next[p] - x) / excess
	}
	if excess > 1 {
		o.projector.clamp(o.next, floats.AddTo(o.next, theta, a.Last))
	}
	return excess > 1, along < 0
}

// recenter moves the model along the step. Whatever pull a bound or the trust
// region kept the step from answering is dropped, or one overload would be felt
// for ever.
func (a *newton) recenter(o *Optimizer, price float64) {
	for p, step := range a.Last {
		a.Level += a.Shape.Normal[p] * step
		a.Slope[p] = -o.costGrad[p] - (1-a.Shape.Ridge)*step/a.ease[p] + price*a.Shape.bend(p, a.Last)
	}
}

// leastMemory makes the gain decay in the end, whatever else holds it up. A model
// that is slow to answer θ would otherwise swing for ever, each swing looking like
// a stall.
func (a *newton) leastMemory() float64 { return max(firstMemory, min(a.Age/8, 64*math.Sqrt(a.Age))) }

// cut shrinks the memory, which raises the gain.
func (a *newton) cut(o *Optimizer, memory float64) {
	s := &o.state
	if memory = max(memory, a.leastMemory()); memory < s.Memory {
		a.Shape.Memory *= memory / s.Memory
		s.Memory, s.MeanWeight = memory, 0
	}
}

// size returns the [numeric.Size] of parameter p, and 1 if its bounds fix it.
func (o *Optimizer) size(p int) float64 {
	if size := numeric.Size(o.state.Theta[p], o.projector.Min[p], o.projector.Max[p]); size > 0 {
		return size
	}
	return 1
}
