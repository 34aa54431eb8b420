package main

import (
	"math"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/queue"
)

// A plant has independent components. Each works until it fails or reaches the age
// limit, and is then out for a repair, after which it is as new.
type plant struct {
	components, needed int
	wear               float64 // a life outlasts age x with chance exp(−x^wear)
	failureCost        float64
	downCost           float64 // for each unit of time in which fewer than needed work
	horizon            float64

	limit, meanRepair float64
	repairs           queue.Law // with mean 1
}

// timed is a time with its derivative by θ.
type timed struct{ t, d float64 }

func (a timed) plus(b timed) timed { return timed{a.t + b.t, a.d + b.d} }

type component struct {
	random     *gradient.Random
	working    bool
	born, next timed
}

// run returns the mean cost rate over the horizon, and stores its derivative.
//
// The cost of being down changes only at events, so its derivative is the paper's
// (13), Σ [c(tᵢ⁻) − c(tᵢ)]·t′ᵢ. Failures are charged at the failure rate, and not one
// by one, which keeps the cost continuous in θ. That rate moves with a component's
// age, so it also takes the derivative of each birth, which (13) leaves out.
func (p *plant) run(r *gradient.Random, limit timed, repair func(*gradient.Random) timed, grad []float64) float64 {
	var cost timed
	begin := func(c *component, now timed) {
		life := timed{t: math.Pow(c.random.ExpFloat64(), 1/p.wear)}
		if life.t > limit.t {
			life = limit
		}
		c.working, c.born, c.next = true, now, now.plus(life)
	}
	end := func(c *component, now timed) {
		age := now.t - c.born.t
		rate := p.failureCost * math.Pow(age, p.wear-1)
		c.working, cost = false, cost.plus(timed{rate * age, p.wear * rate * (now.d - c.born.d)})
	}
	components := make([]component, p.components)
	for i := range components {
		components[i].random = r.Fork()
		begin(&components[i], timed{})
	}

	working, last := p.components, 0.0
	for {
		c := earliest(components)
		now, before := c.next, p.downRate(working)
		cost.t += before * (min(now.t, p.horizon) - last)
		if now.t >= p.horizon {
			break
		}
		last = now.t
		if c.working {
			end(c, now)
			c.next = now.plus(repair(c.random))
			working--
		} else {
			begin(c, now)
			working++
		}
		cost.d += (before - p.downRate(working)) * now.d
	}
	for i := range components {
		if c := &components[i]; c.working {
			end(c, timed{t: p.horizon})
		}
	}
	if grad != nil {
		grad[0] = cost.d / p.horizon
	}
	return cost.t / p.horizon
}

func earliest(components []component) *component {
	first := &components[0]
	for i := range components {
		if components[i].next.t < first.next.t {
			first = &components[i]
		}
	}
	return first
}

func (p *plant) downRate(working int) float64 {
	if working < p.needed {
		return p.downCost
	}
	return 0
}

// byAgeLimit is the plant with its age limit as θ. No law depends on that, so it
// has no likelihood ratio, and is only a [gradient.System].
type byAgeLimit plant

func (p *byAgeLimit) Sample(theta []float64, r *gradient.Random, grad []float64) float64 {
	repair := func(r *gradient.Random) timed { return timed{t: p.meanRepair * r.Draw(p.repairs)} }
	return (*plant)(p).run(r, timed{theta[0], 1}, repair, grad)
}

// byRepairTime is the plant with its mean repair time as θ. It is [gradient.Scaled].
type byRepairTime plant

func (p *byRepairTime) Laws() []queue.Law { return []queue.Law{p.repairs} }

func (p *byRepairTime) Sample(theta []float64, r *gradient.Random, grad []float64) float64 {
	repair := func(r *gradient.Random) timed {
		t := r.Scaled(0)
		return timed{t, t / theta[0]}
	}
	return (*plant)(p).run(r, timed{t: p.limit}, repair, grad)
}
