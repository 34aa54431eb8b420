package gradient_test

import (
	"errors"
	"fmt"
	"log"
	"math"
	"testing"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/optimizer"
	"github.com/thetad/thetad/queue"
)

func samplerLaw(t *testing.T, kind queue.Kind, scv float64) queue.Law {
	t.Helper()
	law, err := queue.NewLaw(kind, 1, scv)
	if err != nil {
		t.Fatal(err)
	}
	return law
}

// samplerProduct is X²·Y, for X and Y scaled by θ. Its mean is (1 + scv)·θ₀²·θ₁.
type samplerProduct []queue.Law

func (s samplerProduct) Laws() []queue.Law { return s }

func (samplerProduct) Sample(theta []float64, r *gradient.Random, grad []float64) float64 {
	x, y := r.Scaled(0), r.Fork().Scaled(1)
	if grad != nil {
		grad[0], grad[1] = 2*x*x*y/theta[0], x*x*y/theta[1]
	}
	return x * x * y
}

func newProductSampler(t *testing.T, kind queue.Kind, opts gradient.Options) *gradient.Sampler {
	t.Helper()
	opts.Min, opts.Max = []float64{0.1, 0.1}, []float64{9, 9}
	s, err := gradient.NewSampler(samplerProduct{samplerLaw(t, kind, 0.25), samplerLaw(t, queue.Exponential, 1)}, opts)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func wantProductGradient(t *testing.T, what string, theta, grad, variance []float64) {
	t.Helper()
	for p, want := range []float64{2.5 * theta[0] * theta[1], 1.25 * theta[0] * theta[0]} {
		if se := math.Sqrt(variance[p]); !(math.Abs(grad[p]-want) <= 4*se) || se > want/10 {
			t.Errorf("%s: component %d is %g ± %g, want %g", what, p, grad[p], se, want)
		}
	}
}

func TestSamplerEstimates(t *testing.T) {
	theta := []float64{2, 3}
	for _, opts := range []gradient.Options{
		{Method: gradient.IPA}, {}, {Forward: true, Delta: func(float64) float64 { return 1e-6 }},
		{Method: gradient.LR}, {Method: gradient.LR, Baseline: gradient.Baseline{None: true}},
	} {
		opts.Curvature = true
		e := newProductSampler(t, queue.Gamma, opts).Estimate(theta, 20_000)
		wantProductGradient(t, string(opts.Method), theta, e.Gradient, e.Variance)
		for i, want := range []float64{7.5, 5, 5, 0} {
			if opts.Method != gradient.LR && math.Abs(e.Curvature[i]-want) > 0.75 { // it has a quarter of the samples, and is one-sided
				t.Errorf("%s: the curvature is %v", opts.Method, e.Curvature)
			}
		}
	}
}

func TestSamplerCurves(t *testing.T) {
	near, far := []float64{1.8, 3.1}, []float64{6, 3}
	for _, kind := range []queue.Kind{queue.Gamma, queue.Weibull, queue.Lognormal} {
		for _, method := range []gradient.Method{gradient.IPA, gradient.LR} {
			curve, err := newProductSampler(t, kind, gradient.Options{Method: method}).Curve([]float64{2, 3}, 10_000, [][]float64{near, far})
			if err != nil {
				t.Fatal(err)
			}
			wantProductGradient(t, fmt.Sprint(method, kind), near, curve[0].Gradient, curve[0].Variance)
			if !curve[0].Reliable || curve[1].Reliable {
				t.Errorf("%s, %s: %+v", method, kind, curve)
			}
		}
	}
}

// newsvendor is the cost of stocking θ against an exponential demand: 1 for each
// unit left over, and 3 for each unit short.
type newsvendor struct{}

func (newsvendor) Sample(theta []float64, r *gradient.Random, grad []float64) float64 {
	left, slope := theta[0]-r.ExpFloat64(), 1.0
	if left < 0 {
		slope = -3
	}
	if grad != nil {
		grad[0] = slope
	}
	return slope * left
}

func TestSamplerRefusals(t *testing.T) {
	uniform := samplerProduct{samplerLaw(t, queue.Uniform, 0.2), samplerLaw(t, queue.Exponential, 1)}
	one, two := []float64{1}, []float64{1, 1}
	sampler := func(s gradient.System, m gradient.Method, bounds []float64) (*gradient.Sampler, error) {
		return gradient.NewSampler(s, gradient.Options{Method: m, Min: bounds, Max: bounds})
	}
	fault := func(_ *gradient.Sampler, err error) error { return err }
	ipa, err := sampler(newsvendor{}, gradient.IPA, one)
	if err != nil {
		t.Fatal(err)
	}
	_, noCurve := ipa.Curve(one, 1, nil)
	for i, err := range []error{
		noCurve, fault(sampler(newsvendor{}, gradient.LR, one)), fault(sampler(newsvendor{}, gradient.LRR, one)),
		fault(sampler(newsvendor{}, gradient.IPA, nil)), fault(sampler(uniform, gradient.LR, two)), fault(sampler(uniform, gradient.LR, one)),
	} {
		if _, ok := errors.AsType[*gradient.OptionError](err); !ok {
			t.Errorf("case %d: got %v", i, err)
		}
	}
}

// The best stock is ln 4 = 1.386.
func ExampleSampler() {
	region := optimizer.Region{Min: []float64{0.1}, Max: []float64{10}}
	sampler, err := gradient.NewSampler(newsvendor{}, gradient.Options{
		Method: gradient.IPA, Min: region.Min, Max: region.Max, Curvature: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	o, err := optimizer.New([]float64{5}, optimizer.Options{Region: region})
	if err != nil {
		log.Fatal(err)
	}
	for range 2000 {
		e := sampler.Estimate(o.Theta(), 64)
		if err := o.Step(&optimizer.Observation{Size: e.Weight, Value: e.Value, Gradient: e.Gradient, Curvature: e.Curvature}); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Printf("%.1f\n", o.Recommended()[0])
	// Output: 1.4
}
