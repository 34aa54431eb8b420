package gradient

import (
	"math"

	"github.com/thetad/thetad/queue"
)

// criticalLength returns about how long the cycles are that carry the variance of
// a reweighted gradient, or +Inf if that variance is infinite. A sample without
// such cycles looks precise and is not, and nothing in it shows that.
//
// This is the paper's (7) and (10) for a cycle. A squared weight is a factor m for
// each job, under laws that are tilted twice as far. There a cycle has n jobs with
// a chance like n^(−3/2)·dⁿ, and its gradient grows as n². So the variance is a sum
// of n^(5/2)·(md)ⁿ, which peaks at n = 2.5 / −ln(md).
func (c *Curve) criticalLength(from *queue.Setting, tilts []tilt) float64 {
	laws := &c.opts.Laws
	logM, stretch, scales := 0.0, from.Stations[0].Stretch, make([]float64, len(from.Stations))
	for i, t := range from.Stations {
		scales[i] = t.Scale
	}
	for i, v := range c.variables {
		if logM += tilts[i].logMoment(2); v.stage == gapStage {
			stretch *= tilts[i].twice()
		} else {
			scales[v.station] *= tilts[i].twice()
		}
	}
	logD := math.Inf(-1)
	for i, work := range laws.Work {
		random := scales[i] * work.Mean()
		service := random + from.Stations[i].Overhead
		if service > 0 {
			tilted := from.Stations[i]
			tilted.Scale, tilted.Stretch = scales[i], stretch
			load := tilted.Utilization(laws.Arrivals.Mean(), work.Mean())
			logD = max(logD, logDecay(load, laws.Arrivals.SCV(), work.SCV()*random*random/(service*service)))
		}
	}
	if !(logM+logD < 0) {
		return math.Inf(1)
	}
	return 2.5 / -(logM + logD)
}

// logDecay returns ln d, where d = min E[exp(s·(S − A))] over s is the chance that
// a long busy period goes on for one more job. It takes S and A to be gamma, with
// these squared coefficients of variation. For M/M/1, d = 4ρ/(1 + ρ)².
func logDecay(ρ, arrivals, service float64) float64 {
	if !(ρ < 1) {
		return 0
	}
	arrivals, service = max(arrivals, 1e-6), max(service, 1e-6)
	s := (1 - ρ) / (ρ * (arrivals + service))
	return -math.Log1p(-s*ρ*service)/service - math.Log1p(s*arrivals)/arrivals
}

// twice returns the factor on the scale that gives the law whose density goes as L².
// It means nothing unless E[L²] is finite.
func (t *tilt) twice() float64 {
	f, _ := t.law.Family()
	r := t.eta / f.Eta()
	switch t.law.Kind() {
	case queue.Lognormal:
		return math.Exp(2 * (t.eta - f.Eta()))
	case queue.Weibull:
		return math.Pow(r/(2-r), 1/f.Slope(1))
	default:
		return r / (2 - r)
	}
}
