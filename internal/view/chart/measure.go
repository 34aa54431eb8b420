package chart

import "github.com/thetad/thetad/gradient"

// Measure returns a measure's name in words, and its unit, which a share has not.
func Measure(o gradient.Options) (name, unit string) {
	switch o.Measure {
	case gradient.Wait:
		return "mean wait", "s"
	case gradient.Exceedance:
		return "share slower than " + Exact(o.Threshold) + " s", ""
	case gradient.ZeroWait:
		return "share served at once", ""
	}
	return "mean sojourn", "s"
}
