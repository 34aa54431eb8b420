package optimizer

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/numeric"
)

const (
	// gainFactor is a in γ = a·t/k, for a batch of t samples and k in memory.
	// The variance of θ is a²/(2a − 1) times the least possible, and an early
	// error fades as k⁻ᵃ: 1.3 pays 6% in variance for being rid of it sooner.
	gainFactor = 1.3
	// leastMemory bounds the gain at the start and after forgetting.
	leastMemory = 128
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
	Slope []float64 `json:"slope"` // and its gradient there
	Shape shape     `json:"shape"`
	Trail trail     `json:"trail"`

	Last       []float64 `json:"last"` // the latest step
	Weights    weights   `json:"weights"`
	OutOfReach bool      `json:"out_of_reach,omitempty"`

	ease []float64
}

// weights combine the cost and the measure into what a step minimizes.
type weights struct {
	Cost    float64 `json:"cost"`
	Measure float64 `json:"measure"`
}

func newNewton(d int) *newton {
	return &newton{Slope: make([]float64, d), Last: make([]float64, d), Shape: newShape(d), Trail: trail{Moved: make([]float64, d)}}
}

func (a *newton) fits(d int) bool {
	return len(a.Slope) == d && len(a.Last) == d && a.Shape.fits(d) && a.Trail.fits(d)
}

// step takes one step. recent is the observation's weight in a recent mean.
func (a *newton) step(o *Optimizer, obs *Observation, recent float64) error {
	s := &o.state
	gain := min(gainFactor*obs.Size/(s.Memory+obs.Size), 1)
	if s.N == 0 {
		gain = 1
	}
	a.Level += gain * (obs.Value - a.Level)
	for p, g := range obs.Gradient {
		a.Slope[p] += gain * (g - a.Slope[p])
	}
	if s.N == 0 {
		a.Shape.observe(obs, recent) // there is no earlier batch
	}
	if a.Trail.Size == 0 {
		a.Shape.refresh(o, a.Weights)
	}

	a.ease = numeric.Resize(a.ease, len(s.Theta))
	if o.opts.HasTarget {
		a.aimAtTarget(o)
	} else {
		a.aim(o, weights{1, 1})
	}
	if !numeric.AllFinite(o.next) {
		return ErrNotFinite
	}
	clipped, turned := a.clip(o)
	a.recenter(o, clipped)
	if s.N > 0 {
		a.Shape.observe(obs, recent)
	}

	// While θ travels at full speed the optimum is far, and the gain must not decay.
	if !clipped || turned {
		s.Memory += obs.Size
	}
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

// aim sets o.next to one step of projected descent on the weighted sum. The
// model persists, so later steps finish what one leaves undone.
func (a *newton) aim(o *Optimizer, w weights) {
	a.Weights = w
	for p, x := range o.state.Theta {
		a.ease[p] = 1 / (w.Cost*a.Shape.CostBound[p] + w.Measure*a.Shape.Bound[p])
		o.next[p] = x - a.ease[p]*(w.Cost*o.costGrad[p]+w.Measure*a.Slope[p])
	}
	o.projector.project(o.next, a.ease)
}

// aimAtTarget gives the measure the least weight with which the model's next
// value meets the target. If none does, only the measure counts.
func (a *newton) aimAtTarget(o *Optimizer) {
	exchange := a.Shape.exchange(o)
	misses := func(share float64) bool {
		a.aim(o, weights{1 - share, share * exchange})
		level := a.Level
		for p, x := range o.state.Theta {
			level += a.Slope[p] * (o.next[p] - x)
		}
		return level > o.opts.Target
	}
	a.OutOfReach = false
	if !misses(0) {
		return
	}
	if a.OutOfReach = misses(1); a.OutOfReach {
		return
	}
	lo, hi := 0.0, 1.0
	for range 30 {
		if share := (lo + hi) / 2; misses(share) {
			lo = share
		} else {
			hi = share
		}
	}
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

// recenter moves the model along the step.
func (a *newton) recenter(o *Optimizer, clipped bool) {
	for p, step := range a.Last {
		a.Level += a.Slope[p] * step
		if !o.opts.HasTarget {
			// The pull that a bound or the trust region kept the step from
			// answering is dropped, or one overload would be felt for ever.
			a.Slope[p] = -o.costGrad[p] - step/a.ease[p]
		}
	}
	if !clipped || !o.opts.HasTarget {
		a.Shape.bend(a.Slope, a.Last)
	}
}

// cut shrinks the memory, which raises the gain.
func (a *newton) cut(o *Optimizer, memory float64) {
	s := &o.state
	if memory = max(memory, leastMemory); memory < s.Memory {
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
