package optimizer

import "github.com/thetad/thetad/internal/base/numeric"

// Under a target the automatic gain takes Newton's step on the Lagrangian,
// cost + price·measure, and then one along the measure's gradient that makes the
// model meet the target. The length of that second step corrects the price. So
// the price keeps rising for as long as the observed measure is too high,
// whatever the model has promised.

const (
	// The price is kept below this multiple of its natural size. There the cost
	// hardly counts, and θ goes to where the measure is least.
	highestPrice = 1e4
	// A step is scaled as if the price were at least this multiple.
	lowestPrice = 0.1
	// priceGain makes the price forget faster than θ: its errors slow θ down, and
	// its noise does little harm.
	priceGain = 2
)

// aimAtTarget sets o.next, and reports whether the model meets the target there.
func (a *newton) aimAtTarget(o *Optimizer, natural float64) bool {
	price := &o.state.Price
	misses := func(extra float64) bool {
		a.aim(o, extra)
		level := a.Level
		for p, x := range o.state.Theta {
			level += a.Shape.Normal[p] * (o.next[p] - x)
		}
		return level > o.opts.Target
	}
	lo, hi := -*price/priceGain, numeric.Clamp(highestPrice*natural-*price, 0, *price+natural)/priceGain
	met := true
	if !misses(lo) {
		hi = lo
	} else if met = !misses(hi); met {
		for range 30 {
			if middle := (lo + hi) / 2; misses(middle) {
				lo = middle
			} else {
				hi = middle
			}
		}
	}
	*price = numeric.Clamp(*price+priceGain*hi, 0, highestPrice*natural)
	return met
}

// naturalPrice returns the price at which the measure is about as steep as the cost.
func (h *shape) naturalPrice(o *Optimizer) float64 {
	cost, measure := 0.0, o.opts.Target/1000 // a share can be flat at 0 and at 1
	for p, spread := range h.Spread {
		size := o.size(p)
		cost += h.CostBound[p] * size * size
		measure += spread * size
	}
	return cost / measure
}
