package gradient_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/base/testkit/queuetest"
	"github.com/thetad/thetad/queue"
)

type variant struct {
	options gradient.Options
	size    int64 // of a batch whose bias is far below the tests' noise
}

var variants = map[string]variant{
	"ipa":           {gradient.Options{Method: gradient.IPA}, 10},
	"ipa-restart":   {gradient.Options{Method: gradient.IPA, Restart: true}, 5000},
	"ipa-clear":     {gradient.Options{Method: gradient.IPA, Clear: true}, 5000},
	"ipar":          {gradient.Options{Method: gradient.IPAR}, 2000},
	"fd":            {gradient.Options{Method: gradient.FD, Delta: func(float64) float64 { return 0.02 }}, 1000},
	"fdc":           {gradient.Options{Method: gradient.FDC, Delta: func(float64) float64 { return 0.005 }}, 10},
	"fdc-forward":   {gradient.Options{Method: gradient.FDC, Forward: true, Delta: func(float64) float64 { return 0.001 }}, 10},
	"fdc-handover":  {gradient.Options{Method: gradient.FDC, Handover: true, Delta: func(float64) float64 { return 0.005 }}, 5000},
	"spsa":          {gradient.Options{Method: gradient.SPSA, Delta: func(float64) float64 { return 0.005 }}, 2000},
	"lr":            {gradient.Options{Method: gradient.LR}, 250},
	"lr-decomposed": {gradient.Options{Method: gradient.LR, Decomposed: true, EstimateRate: true}, 500},
	"lr-window":     {gradient.Options{Method: gradient.LR, Window: func(float64) float64 { return 60 }}, 5000},
	"lrr":           {gradient.Options{Method: gradient.LRR}, 3},
	"lrr-estimated": {gradient.Options{Method: gradient.LRR, EstimateRate: true}, 0},
	"lrr-ratio":     {gradient.Options{Method: gradient.LRR, Baseline: gradient.Baseline{None: true}, EstimateRate: true}, 2000},
	"lrr-jackknife": {gradient.Options{Method: gradient.LRR, Jackknife: true}, 500},
}

func TestEveryValidMethodFindsTheSteadyStateGradient(t *testing.T) {
	admitted := newRig(t, []float64{0.4}, queue.Station{})
	admitted.model.Admit = param(0)
	general := newRig(t, []float64{0.3}, queue.Station{Scale: param(0), Overhead: constant(0.1)})
	general.work = queuetest.Law(t, queue.Weibull, 1, 0.5)
	tail := math.Exp(1 - 1/0.4)

	for name, c := range map[string]struct {
		rig     rig
		measure gradient.Measure
		want    []float64
	}{
		"service":    {mm1Rig(t, 0.4), gradient.Sojourn, []float64{1 / 0.36}},       // θ/(1 − θ)
		"admit":      {admitted, gradient.Wait, []float64{1 / 0.36}},                // θ/(1 − θ)
		"exceedance": {mm1Rig(t, 0.4), gradient.Exceedance, []float64{tail / 0.16}}, // e^(1 − 1/θ)
		"zero-wait":  {mm1Rig(t, 0.4), gradient.ZeroWait, []float64{-1}},            // 1 − θ
		// (m² + θ²/2) / 2(1 − m), with m = θ + 0.1
		"general": {general, gradient.Wait, []float64{1.1/1.2 + 0.205/0.72}},
		// θ/(1 − θ²/4)
		"pool": {newRig(t, []float64{0.8}, queue.Station{Servers: 2, Scale: param(0)}), gradient.Sojourn, []float64{1.16 / (0.84 * 0.84)}},
		"series": {
			newRig(t, []float64{0.4, 0.2}, queue.Station{Scale: param(0)}, queue.Station{Scale: param(1)}),
			gradient.Sojourn, []float64{1 / 0.36, 1 / 0.64},
		},
		"overtaking": {
			newRig(t, []float64{0.8, 0.2}, queue.Station{Servers: 2, Scale: param(0)}, queue.Station{Scale: param(1)}),
			gradient.Sojourn, []float64{1.16 / (0.84 * 0.84), 1 / 0.64},
		},
		"routed": {routedRig(t), gradient.Sojourn, []float64{1 / 0.25, 0.5 / 0.09}}, // Σ p/(μ − p)
	} {
		for method, v := range variants {
			o := v.options
			if o.Measure, o.Threshold = c.measure, 1; c.rig.options(t, o).Check(c.rig.model) != nil {
				continue // TestCheck has these
			}
			t.Run(name+"/"+method, func(t *testing.T) {
				t.Parallel()
				// Batches are pooled into groups so long that they are all but independent.
				const jobs = 5000
				groups, traits := 30, o.Method.Traits()
				if traits.SeparateJobs || traits.Likelihood && !traits.Regenerative { // these are noisy,
					groups = 120
					if traits.Likelihood && name == "series" { // most of all beside a busier station
						groups = 300
					}
				}
				means, each := make([][]float64, len(c.want)), int(max(jobs/cmp.Or(v.size, 16), 1))
				for p := range means {
					means[p] = make([]float64, groups+1)
				}
				n := 0
				c.rig.batches(t, o, gradient.Batch{Size: v.size}, (groups+1)*each, func(est *gradient.Estimate) {
					for p, g := range est.Gradient {
						means[p][n/each] += g / float64(each)
					}
					n++
				})
				for p, want := range c.want {
					testkit.MeanIs(t, fmt.Sprint("derivative ", p), means[p][1:], want) // the first warms up
				}
			})
		}
	}
}

func TestEstimatesAreTheSameInAnyBlocksAndAfterStoring(t *testing.T) {
	rigs := []rig{
		mm1Rig(t, 0.6), mm1Rig(t, 1.5), routedRig(t),
		newRig(t, []float64{2, 0.5}, queue.Station{Servers: 3, Scale: param(0)}, queue.Station{Scale: param(1)}),
		newRig(t, []float64{0.3, 0.5}, queue.Station{Scale: param(0)}, queue.Station{Scale: param(1)}),
	}
	names := slices.Sorted(maps.Keys(variants))
	testkit.Check(t, func(r *rapid.T) {
		rig := rapid.SampledFrom(rigs).Draw(r, "rig")
		o := variants[rapid.SampledFrom(names).Draw(r, "method")].options
		o.Measure, o.Threshold, o.Curvature = rapid.SampledFrom(gradient.Measures()).Draw(r, "measure"), 1, rapid.Bool().Draw(r, "curvature")
		if rig.options(t, o).Check(rig.model) != nil {
			r.Skip()
		}
		batch := gradient.Batch{Size: rapid.Int64Range(0, 300).Draw(r, "size"), Patience: 100, Empty: rapid.Bool().Draw(r, "empty")}
		_, source := rig.open(t, o)
		jobs := queuetest.Take(r, source, 1500)
		if rig.model.Layout == queue.Series && rapid.Bool().Draw(r, "replicas") {
			for i := range jobs.Len() {
				jobs.Route = append(jobs.Route, queue.Route{Line: i % 3, Share: 1})
			}
		}

		play := func(block int, store bool) (log []string) {
			e, _ := rig.open(t, o)
			theta, b := slices.Clone(rig.theta), batch
			e.Begin(theta, b)
			for at := 0; at < jobs.Len(); {
				at += e.Feed(jobs.Slice(at, min(at+block, jobs.Len())))
				if e.Done() {
					log = append(log, fmt.Sprint(*e.End()))
					theta[0], b.N, b.Memory = theta[0]*0.9999, b.N+1, float64(at)
					e.Begin(theta, b)
				} else if store {
					data, err := json.Marshal(e)
					e, _ = rig.open(t, o)
					if err := cmp.Or(err, json.Unmarshal(data, e)); err != nil {
						r.Fatal(err)
					}
				}
			}
			return append(log, fmt.Sprint(*e.End()))
		}
		whole := play(jobs.Len(), false)
		if !slices.Equal(whole, play(1, false)) || !slices.Equal(whole, play(rapid.IntRange(50, 200).Draw(r, "block"), true)) {
			r.Fatal("the estimates differ")
		}
	})
}

func TestStateOfAnotherMethodIsRefused(t *testing.T) {
	r := routedRig(t)
	e, _ := r.open(t, variants["fdc"].options)
	data, err := json.Marshal(e)
	if err != nil {
		t.Fatal(err)
	}
	other, _ := r.open(t, variants["fdc-forward"].options)
	smaller, _ := mm1Rig(t, 0.5).open(t, variants["fdc"].options)
	if json.Unmarshal(data, other) == nil || json.Unmarshal(data, smaller) == nil || json.Unmarshal([]byte(`{"method":null}`), e) == nil {
		t.Error("the state was taken")
	}
}

func TestCurvature(t *testing.T) {
	r := newRig(t, []float64{0.5, 0.8}, queue.Station{Scale: param(0)})
	r.model.Admit = param(1)
	var sums [4][]float64
	r.batches(t, gradient.Options{Curvature: true}, gradient.Batch{Size: 5000}, 200, func(est *gradient.Estimate) {
		for i, c := range est.Curvature {
			sums[i] = append(sums[i], c)
		}
	})
	// The sojourn is s/(1 − ps).
	const cube = 0.6 * 0.6 * 0.6
	for i, want := range []float64{2 * 0.8 / cube, 2 * 0.5 / cube, 2 * 0.5 / cube, 2 * 0.125 / cube} {
		testkit.MeanIs(t, fmt.Sprint("second derivative ", i), sums[i], want)
	}
}

func TestAnOverloadGivesAGradientThatLeadsOut(t *testing.T) {
	for _, o := range []gradient.Options{
		variants["lrr"].options, variants["lrr-ratio"].options, variants["ipar"].options, variants["lr"].options,
		variants["fd"].options, {Method: gradient.FDC, Measure: gradient.Exceedance, Threshold: 1},
	} {
		mm1Rig(t, 3).batches(t, o, gradient.Batch{Size: 1000, Patience: 200}, 3, func(est *gradient.Estimate) {
			if !est.Stuck || !(est.Gradient[0] > 100) || !(est.Delay > 100) {
				t.Errorf("%s: got %+v", o.Method, *est)
			}
		})
	}
}

func TestDifferencesStayWithinTheBounds(t *testing.T) {
	for _, name := range []string{"fd", "fdc", "fdc-forward", "spsa"} {
		for _, theta := range []float64{0.01, 10} {
			r := newRig(t, []float64{theta}, queue.Station{Servers: 100, Scale: func(x, grad []float64) float64 {
				if x[0] < 0.01 || x[0] > 10 {
					t.Errorf("%s evaluated the model at %g", name, x[0])
				}
				return param(0)(x, grad)
			}})
			r.work = queuetest.Law(t, queue.Deterministic, 1, 0)
			o := variants[name].options
			o.Curvature = true
			r.batches(t, o, gradient.Batch{Size: 300}, 4, func(est *gradient.Estimate) {
				if math.Abs(est.Gradient[0]-1) > 1e-6 { // no job waits, so the sojourn is θ
					t.Errorf("%s at %g: gradient %g, want 1", name, theta, est.Gradient[0])
				}
			})
		}
	}
}

func TestEstimatingDoesNotAllocate(t *testing.T) {
	for name, v := range variants {
		r := mm1Rig(t, 0.5)
		v.options.Curvature = true
		e, source := r.open(t, v.options)
		jobs := queuetest.Take(t, source, 2000)
		if allocs := testing.AllocsPerRun(5, func() {
			for at := 0; at < jobs.Len(); e.End() {
				e.Begin(r.theta, gradient.Batch{Size: 100})
				at += e.Feed(jobs.Slice(at, jobs.Len()))
			}
		}); allocs > 0 {
			t.Errorf("%s allocates %g times", name, allocs)
		}
	}
}
