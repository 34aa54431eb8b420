package chart

import "github.com/thetad/thetad/gradient"

// Measure returns a measure's name in words, and its unit, which a share has not.
func Measure(o gradient.Options) (name, unit string) {
	traits := o.Measure.Traits()
	name = traits.Label
	if traits.HasThreshold {
		name += " " + Exact(o.Threshold) + " s"
	}
	if o.Measure.Share() {
		return name, ""
	}
	return name, "s"
}
