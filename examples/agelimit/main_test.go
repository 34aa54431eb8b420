package main

import (
	"math"
	"regexp"
	"strings"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/optimizer"
)

func testPlant(t *testing.T) *plant {
	t.Helper()
	p, err := newPlant()
	if err != nil {
		t.Fatal(err)
	}
	p.limit = 0.6
	return p
}

func estimate(t *testing.T, s gradient.System, m gradient.Method, r optimizer.Region, theta float64, n int64) *gradient.Estimate {
	t.Helper()
	sampler, err := gradient.NewSampler(s, gradient.Options{
		Method: m, Min: r.Min, Max: r.Max, Seed: uint64(m[0]), Delta: func(float64) float64 { return theta / 200 },
	})
	if err != nil {
		t.Fatal(err)
	}
	return sampler.Estimate([]float64{theta}, n)
}

func agree(t *testing.T, what string, got, want, variance float64) {
	t.Helper()
	t.Logf("%s: %.4f and %.4f, standard error %.4f", what, got, want, math.Sqrt(variance))
	if !(math.Abs(got-want) <= 4*math.Sqrt(variance)) {
		t.Errorf("%s: they differ", what)
	}
}

func TestIPAAgreesWithFDC(t *testing.T) {
	for _, limit := range []float64{0.3, 0.8} {
		s := (*byAgeLimit)(testPlant(t))
		ipa, fdc := estimate(t, s, gradient.IPA, limits, limit, 10_000), estimate(t, s, gradient.FDC, limits, limit, 10_000)
		agree(t, "IPA and FDC", ipa.Gradient[0], fdc.Gradient[0], ipa.Variance[0]+fdc.Variance[0])
	}
}

func TestCurveAgreesWithSamplingAtEachPoint(t *testing.T) {
	p, points := testPlant(t), [][]float64{{0.08}, {0.11}, {0.2}}
	curve, err := repairCurve(p, 20_000, points)
	if err != nil {
		t.Fatal(err)
	}
	for i, pt := range curve[:2] {
		fdc := estimate(t, (*byRepairTime)(p), gradient.FDC, repairTimes, points[i][0], 10_000)
		agree(t, "IPA-LR and FDC", pt.Gradient[0], fdc.Gradient[0], pt.Variance[0]+fdc.Variance[0])
	}
	if !curve[0].Reliable || !curve[1].Reliable || curve[2].Reliable {
		t.Errorf("only the two near points should be reliable: %+v", curve)
	}
}

// renewalOptimum minimizes the cost of one life and repair over their length.
func renewalOptimum(p *plant) float64 {
	survives := func(x float64) float64 { return math.Exp(-math.Pow(x, p.wear)) }
	best, least := 0.0, math.Inf(1)
	for limit := limits.Min[0]; limit < 1; limit += 1e-4 {
		rate := (p.failureCost*(1-survives(limit)) + p.downCost*p.meanRepair) / (quad.Fixed(survives, 0, limit, 16, nil, 0) + p.meanRepair)
		if rate < least {
			best, least = limit, rate
		}
	}
	return best
}

func TestOptimumOfOneComponent(t *testing.T) { checkOptimum(t, 50, 4, 10_000) }

func TestOptimumOfOneComponentAtLength(t *testing.T) {
	testkit.Long(t)
	checkOptimum(t, 200, 8, 30_000)
}

// checkOptimum allows for the finite horizon, which moves the optimum in
// proportion to the share of it that one life takes.
func checkOptimum(t *testing.T, horizon float64, runs int, samples int64) {
	p := testPlant(t)
	p.components, p.needed, p.horizon = 1, 1, horizon
	want, found := renewalOptimum(p), make([]float64, runs)
	for i := range found {
		o, err := bestLimit(p, samples, uint64(i))
		if err != nil {
			t.Fatal(err)
		}
		found[i] = o.Recommended()[0]
	}
	mean, sd := stat.MeanStdDev(found, nil)
	se := stat.StdErr(sd, float64(runs))
	t.Logf("age limit %.4f, standard error %.4f; the renewal formula gives %.4f", mean, se, want)
	if math.Abs(mean-want) > 4*se+want*want/horizon || sd > 0.1*want {
		t.Error("they differ")
	}
}

func TestOutput(t *testing.T) {
	var out strings.Builder
	if err := run(&out, 3000); err != nil {
		t.Fatal(err)
	}
	if want := `(?s)best age limit is 0\.\d+.*lr needs a likelihood ratio.*±.*not reliable`; !regexp.MustCompile(want).MatchString(out.String()) {
		t.Errorf("got\n%s", &out)
	}
}
