package diagnose

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
)

// provenKept is how many settings are remembered: an experiment's last two rounds or so.
// Fewer forget its sides, and more vouch for settings that suited another load.
const provenKept = 8

// proven has the latest settings under which jobs were served without failing. Failures
// among those settings are not θ's doing. Beyond them they may be, and θ must not be held there.
type proven struct {
	Settings [][]float64 `json:"settings,omitempty"`
	Last     []float64   `json:"last,omitempty"` // the θ at the end of the last reading
}

// add takes the θ at the end of a reading, and whether its jobs were served.
func (p *proven) add(theta []float64, served bool) {
	known := func(setting []float64) bool { return slices.Equal(setting, theta) }
	if served && known(p.Last) && !slices.ContainsFunc(p.Settings, known) {
		p.Settings = numeric.KeepLast(p.Settings, slices.Clone(theta), provenKept)
	}
	p.Last = append(p.Last[:0], theta...)
}

// nearest returns the point nearest to theta in the box that the settings span.
func (p *proven) nearest(theta []float64) []float64 {
	if len(p.Settings) == 0 {
		return theta
	}
	inside := make([]float64, len(theta))
	for i, x := range theta {
		lo, hi := math.Inf(1), math.Inf(-1)
		for _, setting := range p.Settings {
			lo, hi = min(lo, setting[i]), max(hi, setting[i])
		}
		inside[i] = min(max(x, lo), hi)
	}
	return inside
}
