package gradient

import (
	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/queue"
)

var ipa = MethodTraits{
	name: IPA, Description: "perturbation analysis", Pathwise: true,
	build: func(*queue.Model, *spec) algorithm { return &perturbation{} },
}

// perturbation is IPA: the mean over the batch of each job's derivative along
// the sample path. The path has done all the work.
type perturbation struct{}

func (*perturbation) begin(*Estimator, int)        {}
func (*perturbation) feed(*Estimator, *queue.Jobs) {}

func (*perturbation) end(e *Estimator, est *Estimate) {
	e.inner.meanGradient(est.Gradient, est.Weight)
}

var ipar = MethodTraits{
	name: IPAR, Description: "perturbation analysis over regenerative cycles", Pathwise: true, Regenerative: true,
	build: func(m *queue.Model, o *spec) algorithm { return newCycles(pathwiseRatio{m.Parameters}, o) },
}

// pathwiseRatio is IPAR: the sum of the jobs' derivatives over whole cycles,
// divided by the number of jobs in them. A cycle's record is those two.
type pathwiseRatio struct{ parameters int }

func (r pathwiseRatio) sizes() (open, closed int) { return 1 + r.parameters, 1 + r.parameters }

func (pathwiseRatio) add(open []float64, e *Estimator, _ *queue.Jobs, i int) {
	open[0]++
	for p, g := range e.inner.gradientOf(i) {
		open[1+p] += g
	}
}

func (pathwiseRatio) close(sums, open []float64, _ *queue.Jobs, _ int) { floats.Add(sums, open) }

func (pathwiseRatio) solve(grad, sums []float64, _ *queue.Setting) {
	floats.ScaleTo(grad, 1/sums[0], sums[1:])
}
