package gradient_test

import (
	"slices"
	"testing"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/testkit/queuetest"
	"github.com/thetad/thetad/queue"
)

// rig is a simulated queue with Poisson arrivals of rate 1, and a θ.
type rig struct {
	model *queue.Model
	work  queue.Law
	theta []float64
}

func param(p int) queue.Func { return queuetest.Linear(p, 0, 1) }

func constant(x float64) queue.Func { return queuetest.Linear(0, x, 0) }

// newRig returns stations in series with exponential work of mean 1.
func newRig(t testing.TB, theta []float64, stations ...queue.Station) rig {
	return rig{&queue.Model{Parameters: len(theta), Stations: stations}, queuetest.Law(t, queue.Exponential, 1, 1), theta}
}

// mm1Rig is the M/M/1 queue whose mean service time is θ.
func mm1Rig(t testing.TB, theta float64) rig {
	return newRig(t, []float64{theta}, queue.Station{Scale: param(0)})
}

// routedRig shares the arrivals between servers of rates 1 and ½.
func routedRig(t testing.TB) rig {
	r := newRig(t, []float64{0.5, 0.2}, queue.Station{Share: param(0)}, queue.Station{Share: param(1), Scale: constant(2)})
	r.model.Layout = queue.Parallel
	return r
}

// options completes o with the rig's laws and bounds.
func (r rig) options(t testing.TB, o gradient.Options) gradient.Options {
	d := r.model.Parameters
	o.Min, o.Max = slices.Repeat([]float64{0.01}, d), slices.Repeat([]float64{10}, d)
	o.Laws = gradient.Laws{
		Arrivals: queuetest.Law(t, queue.Exponential, 1, 1),
		Work:     slices.Repeat([]queue.Law{r.work}, len(r.model.Stations)),
		Known:    true,
	}
	return o
}

func (r rig) open(t testing.TB, o gradient.Options) (*gradient.Estimator, queue.Source) {
	t.Helper()
	o = r.options(t, o)
	e, err := gradient.New(r.model, o)
	if err != nil {
		t.Fatal(err)
	}
	return e, queue.NewSimulated(r.model, queue.Traffic{Arrivals: o.Laws.Arrivals, Work: o.Laws.Work}, 1, 0)
}

// batches hands f the estimates of n batches like b.
func (r rig) batches(t testing.TB, o gradient.Options, b gradient.Batch, n int, f func(*gradient.Estimate)) {
	t.Helper()
	e, source := r.open(t, o)
	var jobs queue.Jobs
	for b.N = 1; b.N <= int64(n); b.N++ {
		for e.Begin(r.theta, b); !e.Done(); jobs = jobs.Slice(e.Feed(jobs), jobs.Len()) {
			if jobs.Len() == 0 {
				jobs = queuetest.Take(t, source, 512)
			}
		}
		f(e.End())
	}
}
