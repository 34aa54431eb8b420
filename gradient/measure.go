package gradient

import (
	"cmp"

	"gonum.org/v1/gonum/num/dual"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/queue"
)

// Measure names what is averaged over jobs.
type Measure string

// The measures.
const (
	Sojourn    Measure = "sojourn"    // seconds from arrival to the end of service; also the zero Measure
	Wait       Measure = "wait"       // seconds not in service
	Exceedance Measure = "exceedance" // 1 for a sojourn above the threshold, else 0
	ZeroWait   Measure = "zero-wait"  // 1 for a job that is served at once, else 0
)

// measures is the one list of measures. To add one, define it and add it here.
var measures = []MeasureTraits{sojourn, wait, exceedance, zeroWait}

// MeasureTraits say what a measure is.
type MeasureTraits struct {
	// Description names it in a sentence, and Label on an axis. If it has a
	// threshold, that follows either.
	Description, Label string

	HasThreshold   bool // it compares each sojourn with [Options.Threshold]
	HigherIsBetter bool // so minimizing it is probably a mistake

	name Measure
	// A time has read, which returns each job's value and its gradient.
	read func(out *queue.Outcomes) (values, gradients []float64)
	// A share has count, which stores each job's 0 or 1, and chance, which returns
	// one job's probability of a 1 when some of its times are integrated out.
	count  func(values []float64, out *queue.Outcomes, threshold float64)
	chance func(s *scene, over Smoothing, threshold float64) dual.Number
	// ownService says that a job's 0 or 1 depends on its own service time, and is
	// not already settled when it arrives.
	ownService bool
}

var sojourn = MeasureTraits{
	name: Sojourn, Description: "the mean sojourn", Label: "mean latency",
	read: func(out *queue.Outcomes) (_, _ []float64) { return out.Sojourn, out.DSojourn },
}

var wait = MeasureTraits{
	name: Wait, Description: "the mean wait", Label: "mean wait",
	read: func(out *queue.Outcomes) (_, _ []float64) { return out.Wait, out.DWait },
}

var exceedance = MeasureTraits{
	name: Exceedance, Description: "the share of jobs with a sojourn above", Label: "share slower than", HasThreshold: true,
	count: func(values []float64, out *queue.Outcomes, threshold float64) {
		for i, x := range out.Sojourn {
			values[i] = numeric.Indicator(x > threshold)
		}
	},
	chance:     (*scene).exceedance,
	ownService: true,
}

var zeroWait = MeasureTraits{
	name: ZeroWait, Description: "the share of jobs served at once", Label: "share served at once", HigherIsBetter: true,
	count: func(values []float64, out *queue.Outcomes, _ float64) {
		for i, w := range out.Wait {
			values[i] = numeric.Indicator(w == 0)
		}
	},
	chance: (*scene).zeroWait,
}

// Measures lists the measures.
func Measures() []Measure {
	return present.Each(measures, func(traits MeasureTraits) Measure { return traits.name })
}

// Traits returns the measure's traits.
func (m Measure) Traits() MeasureTraits {
	name := cmp.Or(m, Sojourn)
	for i := range measures {
		if measures[i].name == name {
			return measures[i]
		}
	}
	return MeasureTraits{}
}

// Share reports whether the measure is a share of jobs, and not a time.
func (m Measure) Share() bool { return m.Traits().count != nil }

// Method returns a method that is valid for the measure on every model.
func (m Measure) Method() Method {
	if m.Share() {
		return FDC
	}
	return IPA
}

// Valuer returns a function that gives the measure of one job, from its wait and
// its sojourn. The function is not safe for concurrent use.
func (m Measure) Valuer(threshold float64) func(wait, sojourn float64) float64 {
	def, job, values := m.Traits(), &queue.Outcomes{Wait: []float64{0}, Sojourn: []float64{0}}, []float64{0}
	return func(wait, sojourn float64) float64 {
		job.Wait[0], job.Sojourn[0] = wait, sojourn
		if def.count != nil {
			def.count(values, job, threshold)
			return values[0]
		}
		times, _ := def.read(job)
		return times[0]
	}
}
