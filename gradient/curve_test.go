package gradient_test

import (
	"math"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/queue"
)

// curveQueue returns a queue whose θ scales the work, with its options and so many jobs.
func curveQueue(t *testing.T, method gradient.Method, work queue.Law, jobs int) (*queue.Model, gradient.Options, queue.Jobs) {
	t.Helper()
	m := &queue.Model{Parameters: 1, Stations: []queue.Station{{Scale: func(theta, grad []float64) float64 {
		if grad != nil {
			grad[0] = 1
		}
		return theta[0]
	}}}}
	laws := gradient.Laws{Arrivals: samplerLaw(t, queue.Exponential, 1), Work: []queue.Law{work}, Known: true}
	all := queue.Jobs{Gap: make([]float64, jobs), Work: make([]float64, jobs)}
	laws.Arrivals.Draw(queue.NewStream(1, 0, "gaps"), all.Gap)
	work.Draw(queue.NewStream(1, 0, "work"), all.Work)
	return m, gradient.Options{Method: method, Laws: laws, Min: []float64{0.1}, Max: []float64{0.9}}, all
}

// At the start every weight is 1, and a curve is the estimator that it is named after.
func TestCurveAtTheStart(t *testing.T) {
	start := []float64{0.5}
	for _, method := range []gradient.Method{gradient.IPAR, gradient.LRR} {
		m, opts, jobs := curveQueue(t, method, samplerLaw(t, queue.Weibull, 0.5), 2000)
		opts.Baseline.None = true
		curve, err := gradient.NewCurve(m, opts, start, 500, [][]float64{start})
		if err != nil {
			t.Fatal(err)
		}
		e, err := gradient.New(m, opts)
		if err != nil {
			t.Fatal(err)
		}
		e.Begin(start, gradient.Batch{Size: 500})
		if curve.Feed(jobs) != e.Feed(jobs) || curve.Samples() != 500 {
			t.Errorf("%s: the curve took other jobs, for %d cycles", method, curve.Samples())
		}
		if got, want := curve.Points()[0].Gradient[0], e.End().Gradient[0]; math.Abs(got-want) > 1e-9 {
			t.Errorf("%s: the curve has %g, and the estimator %g", method, got, want)
		}
	}
}

func TestCurveIgnoresHowJobsAreCut(t *testing.T) {
	testkit.Check(t, func(rt *rapid.T) {
		method := rapid.SampledFrom([]gradient.Method{gradient.IPA, gradient.LR, gradient.IPAR, gradient.LRR}).Draw(rt, "method")
		m, opts, jobs := curveQueue(t, method, samplerLaw(t, queue.Gamma, 2), 200)
		opts.Measure = rapid.SampledFrom([]gradient.Measure{gradient.Wait, gradient.ZeroWait}).Draw(rt, "measure")
		horizon := rapid.Int64Range(1, 80).Draw(rt, "horizon")
		feed := func(block int) []gradient.Point {
			curve, err := gradient.NewCurve(m, opts, []float64{0.5}, horizon, [][]float64{{0.3}, {0.6}})
			if err != nil {
				rt.Fatal(err)
			}
			for at := 0; at < jobs.Len(); at += block {
				curve.Feed(jobs.Slice(at, min(at+block, jobs.Len())))
			}
			return curve.Points()
		}
		if whole, cut := feed(200), feed(rapid.IntRange(1, 50).Draw(rt, "block")); !reflect.DeepEqual(whole, cut) {
			rt.Fatalf("%+v\n%+v", whole, cut)
		}
	})
}

// Over 10⁴ jobs the likelihood ratios are far below the least float64.
func TestCurveKeepsWeightsInRange(t *testing.T) {
	m, opts, jobs := curveQueue(t, gradient.IPA, samplerLaw(t, queue.Exponential, 1), 50_000)
	curve, err := gradient.NewCurve(m, opts, []float64{0.5}, 10_000, [][]float64{{0.1}})
	if err != nil {
		t.Fatal(err)
	}
	curve.Feed(jobs)
	if p := curve.Points()[0]; p.Reliable || !(p.Value > 0) || math.Abs(p.Effective-1) > 1e-6 {
		t.Errorf("%+v", p)
	}
}
