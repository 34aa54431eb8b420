package gradient

import "github.com/thetad/thetad/queue"

// This file is all that a new estimator and a new measure take, but for their
// entries in methods and measures, which AddToys makes.

// toy is IPA from every other job.
var toy = MethodTraits{
	name: "toy", Description: "perturbation analysis of every other job", Pathwise: true,
	build: func(m *queue.Model, _ *spec) algorithm { return &everyOther{Sum: make([]float64, m.Parameters)} },
}

type everyOther struct {
	Sum  []float64 `json:"sum"`
	Jobs float64   `json:"jobs"`
}

func (a *everyOther) begin(*Estimator, int) {
	clear(a.Sum)
	a.Jobs = 0
}

func (a *everyOther) feed(e *Estimator, jobs *queue.Jobs) {
	for i := int(e.Fed % 2); i < jobs.Len(); i += 2 {
		a.Jobs++
		for p, g := range e.inner.gradientOf(i) {
			a.Sum[p] += g
		}
	}
}

func (a *everyOther) end(_ *Estimator, est *Estimate) {
	for p, sum := range a.Sum {
		est.Gradient[p] = sum / a.Jobs
	}
}

// service is the time that a job is served for.
var service = MeasureTraits{
	name: "service", Description: "the mean service time", Label: "mean service time",
	read: func(out *queue.Outcomes) (values, gradients []float64) {
		for i, sojourn := range out.Sojourn {
			values = append(values, sojourn-out.Wait[i])
		}
		for i, dSojourn := range out.DSojourn {
			gradients = append(gradients, dSojourn-out.DWait[i])
		}
		return values, gradients
	},
}

// AddToys lists both, and returns a function that takes them out again.
func AddToys() (remove func()) {
	methods, measures = append(methods, toy), append(measures, service)
	return func() { methods, measures = methods[:len(methods)-1], measures[:len(measures)-1] }
}
