package optimizer

import (
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
)

// StepWithin takes one step with a gain of the caller's own, which has a positive
// value for each parameter:
//
//	θₚ ← π(θₚ − gainₚ·yₚ)
//
// Here y is the gradient of the whole objective, and π projects onto the trust
// region, which must contain θ and lie inside the optimizer's own region. After an
// error θ is as it was.
func (o *Optimizer) StepWithin(trust Region, y, gain []float64) error {
	s := &o.state
	if len(y) != len(s.Theta) || len(gain) != len(s.Theta) {
		return errObservation
	}
	for p, x := range s.Theta {
		o.next[p] = x - gain[p]*y[p]
	}
	if !numeric.AllFinite(o.next) || slices.Min(gain) <= 0 {
		return ErrNotFinite
	}
	trust.ProjectScaled(o.next, gain)
	o.at.region.clamp(o.next, o.next)
	copy(s.Y, y)
	o.move(1)
	s.N++
	return nil
}
