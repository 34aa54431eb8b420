package experiment

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/optimizer"
)

// A course is what the step laws share: where θ stands, and the means to move it.
type course struct {
	space
	seed  uint64
	meter *observed.Meter
	// written holds θ under a written step, and is otherwise nil.
	written *optimizer.Optimizer

	learnt
	progress
}

// progress is the part of a course that can be found again from a few jobs.
type progress struct {
	Centre  []float64 `json:"centre"` // the policy's θ at the present load, as near as is worth a change
	Load    load      `json:"load"`
	Service service   `json:"service"`
}

// theta returns the policy's θ at the present load, within the region.
func (c *course) theta() []float64 {
	theta := c.Policy.at(c.Load.Rate)
	return c.project(theta, c.mobility(theta))
}

// place makes the policy give theta at the present load, with the power as it is.
func (c *course) place(theta []float64) {
	c.Policy.Theta = theta
	if c.Load.Rate > 0 {
		c.Policy.Load = c.Load.Rate
	}
}

// stepTo is place for a step that the power shares in, once the search is over. A parameter that a bound keeps
// from moving stays on its curve, to which θ returns with the load.
func (c *course) stepTo(theta []float64) {
	from, curve := c.theta(), c.Policy.at(c.Load.Rate)
	for p, x := range theta {
		if x == from[p] {
			theta[p] = curve[p]
		} else if !c.Parameters[p].HasFollow && c.Experience > 0 {
			c.Policy.turn(p, x, c.Load.Rate)
		}
	}
	c.place(theta)
}

// A side has lengthFactor·√N jobs after N, between twice leastJobs and mostJobs. Each understates
// the slope by what it leaves to the next, so they must grow for that bias to fade.
const leastJobs, lengthFactor, mostJobs = 150, 5, 8000

// length returns the number of jobs for a side. Most of them must not go to waiting for its θ.
func (c *course) length() float64 {
	if c.Batch != nil {
		if batch := c.Batch(float64(c.N + 1)); batch < 1e15 { // a formula may leave the numbers
			return max(math.Round(batch), 1)
		}
	}
	return max(min(lengthFactor*math.Sqrt(c.Experience), mostJobs), 2*leastJobs, c.lag())
}

// lag returns the jobs that pass before a change of θ can be measured.
func (c *course) lag() float64 { return c.Service.Lag + c.Settle*c.Load.Rate }

// canTry reports whether a side at the offset would differ from the centre.
func (c *course) canTry(p int, offset float64) bool {
	return !c.matches(c.beside(c.Centre, p, offset), c.Centre)
}

// approach returns the setting nearest to theta, or else from if that is within a band of
// so many sizes. On a grid the band is over half a step, or θ would flap between two points.
func (c *course) approach(from, theta []float64, band float64) []float64 {
	for p, x := range from {
		if math.Abs(theta[p]-x) > max(band*c.size(from, p), 0.6*c.Parameters[p].Resolution) || !c.region.Contains(from) {
			return c.onGrid(theta, from)
		}
	}
	return from
}

// A service is what the jobs tell of the θ in force.
type service struct {
	Theta   []float64 `json:"theta"`
	Before  []float64 `json:"before"`  // the θ before it, which stragglers still carry
	Seconds float64   `json:"seconds"` // since it changed
	Changed bool      `json:"changed"` // whether it ever has
	// Waiting counts the latest jobs if they did not have the setting that is asked
	// for, and Lag is how many the last change took to arrive.
	Waiting float64 `json:"waiting"`
	Lag     float64 `json:"lag"`
}

// serve takes jobs with their θ, while the given setting is asked for. It reports
// whether they had that setting, and whether the last change had settled by then.
func (c *course) serve(theta []float64, s *stretch, setting []float64) (asked, settled bool) {
	v := &c.Service
	asked = c.matches(theta, setting)
	if theta != nil && !c.matches(theta, v.Theta) && (asked || !c.matches(theta, v.Before)) {
		v.Theta, v.Before, v.Seconds, v.Changed = slices.Clone(theta), v.Theta, 0, v.Theta != nil
		// A pause must not pass for a slow service, so the lag at most doubles.
		v.Lag, v.Waiting = min(v.Waiting, 2*v.Lag+1000), 0
	}
	v.Seconds += s.Seconds
	if !asked {
		v.Waiting += s.Jobs
	}
	// A summary counts if no more than its own burn-in came too early.
	return asked, !v.Changed || v.Seconds-(1-burnIn)*s.Seconds >= c.Settle
}
