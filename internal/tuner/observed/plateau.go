package observed

import (
	"math"

	"github.com/thetad/thetad/internal/base/numeric"
)

const (
	// A plateau rests on up to mostWindows, which leave a share of slow jobs about 3% of
	// noise. It counts from leastWindows, since fewer say too little of their scatter.
	mostWindows, leastWindows = 64, 4
	// Windows agree with the plateau within this many standard deviations.
	agreement = 3
	// mostScatter bounds that standard deviation, as a part of the target. It keeps
	// an overload from making all that follows seem to agree.
	mostScatter = 0.3
	// driftWindows is how many windows are averaged, to see a change that is small and lasts.
	driftWindows = 4
)

// A plateau is the sum of the windows since the measure last changed. The cheapest θ puts
// the measure just at its target, so that one window alone would miss it half of the time.
type plateau struct {
	window
	Variance numeric.Mean `json:"variance"` // of a window, from the differences of successive ones
	Drift    float64      `json:"drift"`    // the recent mean of their departures from the plateau
}

func (p *plateau) tolerance(target float64) float64 {
	return agreement * min(math.Sqrt(p.Variance.Value), mostScatter*target)
}

// agrees reports whether the plateau can stand for the recent jobs.
func (p *plateau) agrees(recent Tally, target float64) bool {
	return p.Variance.N >= leastWindows && math.Abs(recent.Measure()-p.Measure()) <= p.tolerance(target)
}

// add takes a full window, given the one before it.
func (p *plateau) add(w *window, before Tally, target float64) {
	if p.Jobs > 0 {
		tolerance := agreement * mostScatter * target
		if p.Variance.N >= leastWindows {
			tolerance = p.tolerance(target)
		}
		departure, step := w.Measure()-p.Measure(), w.Measure()-before.Measure()
		p.Drift += (departure - p.Drift) / driftWindows
		p.Variance.AddRecent(step*step/2, mostWindows)
		// Slow jobs come in bursts, so one window must be twice as far off as two together.
		if math.Abs(departure) > 2*tolerance || math.Abs(p.Drift) > tolerance/math.Sqrt(driftWindows) {
			*p = plateau{}
		}
	}
	if p.Variance.N >= mostWindows {
		p.scale(1 - 1.0/mostWindows)
	}
	p.Add(&w.Tally)
	for i, count := range w.Times.Counts {
		p.Times.add(w.Times.First+i, count)
	}
}

// scale scales what the measure is computed from.
func (p *plateau) scale(by float64) {
	p.Tally = Tally{Jobs: by * p.Jobs, Value: by * p.Value}
	for i := range p.Times.Counts {
		p.Times.Counts[i] *= by
	}
}
