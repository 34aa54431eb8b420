package queue_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/base/testkit/queuetest"
	"github.com/thetad/thetad/queue"
)

// eachLaw calls f with a law of every kind, and values drawn from it.
func eachLaw(t *testing.T, f func(t *testing.T, law queue.Law, xs []float64)) {
	scvs := map[queue.Kind]float64{
		queue.Exponential: 1, queue.Uniform: 0.2, queue.Gamma: 2.5, queue.Weibull: 0.4,
		queue.Lognormal: 0.7, queue.Hyperexponential: 4, queue.Pareto: 0.03,
	}
	for _, kind := range queue.Kinds() {
		t.Run(string(kind), func(t *testing.T) {
			law, xs := queuetest.Law(t, kind, 3, scvs[kind]), make([]float64, 100_000)
			law.Draw(queue.NewStream(1, 0, "test"), xs)
			f(t, law, xs)
		})
	}
}

func mapped(xs []float64, f func(float64) float64) []float64 {
	ys := make([]float64, len(xs))
	for i, x := range xs {
		ys[i] = f(x)
	}
	return ys
}

func TestLawsHaveTheirMoments(t *testing.T) {
	eachLaw(t, func(t *testing.T, law queue.Law, xs []float64) {
		testkit.MeanIs(t, "mean", xs, law.Mean())
		testkit.MeanIs(t, "scv", mapped(xs, func(x float64) float64 { return math.Pow(x/law.Mean()-1, 2) }), law.SCV())
	})
}

func TestCDFAndDensityDescribeTheDraws(t *testing.T) {
	eachLaw(t, func(t *testing.T, law queue.Law, xs []float64) {
		slices.Sort(xs)
		for _, p := range []float64{0.05, 0.3, 0.6, 0.95} {
			x, n := xs[int(p*float64(len(xs)))], float64(len(xs))
			if law.Kind() == queue.Deterministic {
				if law.CDF(x) != 1 || law.CDF(0.999*x) != 0 {
					t.Errorf("the CDF does not jump at %g", x)
				}
				continue
			}
			if got := law.CDF(x); math.Abs(got-p) > 4*math.Sqrt(p*(1-p)/n) {
				t.Errorf("CDF(%g) = %g, want %g", x, got, p)
			}
			slope := (law.CDF(x*(1+1e-6)) - law.CDF(x*(1-1e-6))) / (2e-6 * x)
			if got := law.Density(x); math.Abs(got/slope-1) > 1e-5 {
				t.Errorf("Density(%g) = %g, want %g", x, got, slope)
			}
		}
	})
}

func TestDrawingInPiecesGivesTheSameValues(t *testing.T) {
	eachLaw(t, func(t *testing.T, law queue.Law, xs []float64) {
		stream, again := queue.NewStream(1, 0, "test"), make([]float64, 1000)
		for piece := range slices.Chunk(again, 7) {
			law.Draw(stream, piece)
		}
		if !slices.Equal(again, xs[:len(again)]) {
			t.Error("the values differ")
		}
		if allocs := testing.AllocsPerRun(3, func() { law.Draw(stream, again) }); allocs > 0 {
			t.Errorf("drawing allocates %g times", allocs)
		}
	})
}

func TestFamilyGivesTheLikelihoodRatio(t *testing.T) {
	eachLaw(t, func(t *testing.T, law queue.Law, xs []float64) {
		f, ok := law.Family()
		if want := slices.Contains([]queue.Kind{queue.Exponential, queue.Gamma, queue.Weibull, queue.Lognormal}, law.Kind()); ok != want {
			t.Fatalf("has a family: %t", ok)
		}
		if !ok {
			return
		}
		testkit.MeanIs(t, "η", mapped(xs, f.Statistic), f.Eta())
		logRatio := func(x, r float64) float64 { return math.Log(law.Density(x/r) / r / law.Density(x)) }
		a, b := f.LogRatio(f.Eta(), 1.3)
		for _, x := range xs[:20] {
			if got, want := a*f.Statistic(x)+b, logRatio(x, 1.3); math.Abs(got-want) > 1e-9 {
				t.Errorf("log ratio at %g = %g, want %g", x, got, want)
			}
			score := (logRatio(x, 1+1e-5) - logRatio(x, 1-1e-5)) / 2e-5
			if got := f.Slope(f.Eta()) * (f.Statistic(x) - f.Eta()); math.Abs(got-score) > 1e-6 {
				t.Errorf("score at %g = %g, want %g", x, got, score)
			}
		}
	})
}

func TestNewLawRefuses(t *testing.T) {
	for _, c := range []struct {
		kind      queue.Kind
		mean, scv float64
		want      string
	}{
		{"normal", 1, 1, "is not a law"},
		{queue.Gamma, 0, 1, "mean 0"},
		{queue.Gamma, math.Inf(1), 1, "mean +Inf"},
		{queue.Gamma, 1, 0, `use "deterministic"`},
		{queue.Gamma, 1, math.NaN(), "out of range"},
		{queue.Exponential, 1, 2, "has scv 1, not 2"},
		{queue.Uniform, 1, 0.5, "at most 1/3"},
		{queue.Hyperexponential, 1, 0.5, "at least 1"},
	} {
		if _, err := queue.NewLaw(c.kind, c.mean, c.scv); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("NewLaw(%s, %g, %g): %v, want %q", c.kind, c.mean, c.scv, err, c.want)
		}
	}
}
