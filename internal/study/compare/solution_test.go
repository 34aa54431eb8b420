package compare

import (
	"math"
	"strings"
	"testing"
)

func TestAGivenOptimumComesFirst(t *testing.T) {
	r := run(t, write(t, mm1+"[[variant]]\nname = 'silent'\n[[variant]]\nname = 'sure'\ncompare.optimum.service = 0.4"))
	if r.Origin != Given || r.Theta["service"] != 0.4 || !*r.Variants[0].Biased || r.Variants[1].Problem != 1 {
		t.Errorf("wrong optimum:\n%s", r)
	}
	if len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "the closed form") {
		t.Errorf("warnings %q", r.Warnings)
	}
}

func TestAReferenceRunFindsTheOptimum(t *testing.T) {
	// D/M/1 has sojourn θ/(1 − σ), where σ = exp(−(1 − σ)/θ).
	want, least := 0.0, math.Inf(1)
	for θ := 0.3; θ < 0.9; θ += 1e-4 {
		σ := 0.0
		for range 500 {
			σ = math.Exp(-(1 - σ) / θ)
		}
		if objective := θ/(1-σ) + 1/θ; objective < least {
			want, least = θ, objective
		}
	}
	// The reference is by the default method, whatever the variant's.
	r := run(t, write(t, mm1), "queue.arrivals.law=deterministic", "gradient.carry=false", "optimizer.batch=2", "optimizer.step=1/n")
	in := r.Interval["service"]
	if r.Origin != Reference || math.Abs(r.Theta["service"]-want) > in[1]-in[0] || in[1]-in[0] > 0.005 || !*r.Variants[0].Biased {
		t.Errorf("want %.4f:\n%s", want, r)
	}
}

func TestEachProblemHasItsOwnOptimum(t *testing.T) {
	r := run(t, write(t, mm1+`
[[variant]]
name = "plain"
[[variant]]
name = "cheap"
objective.cost = "0.04 / service"
[[variant]]
name = "cheap, spelt otherwise"
objective = { cost = "1 / (25 * service)", measure = "sojourn" }
[[variant]]
name = "narrower"
theta.service = { min = 0.2, max = 0.8 }
[[variant]]
name = "cut short"
theta.service = { min = 0.01, max = 0.4 }
[[variant]]
name = "steady work"
queue.work.law = "deterministic"
[[variant]]
name = "shifting"
queue.load = "1 + 0.5 * sin(t / 100)"
`), "compare.runs=3")
	for i, want := range []struct {
		problem int
		optimum float64
	}{{1, 0.5}, {2, 1.0 / 6}, {2, 1.0 / 6}, {1, 0.5}, {3, 0.4}, {4, 0.564579}, {5, 0}} {
		v := r.Variants[i]
		if v.Problem != want.problem || math.Abs(v.Theta["service"]-want.optimum) > 1e-6 {
			t.Errorf("%s: problem %d at %v, want %+v", v.Name, v.Problem, v.Theta, want)
		}
	}
	if shifting := r.Variants[6]; r.Theta != nil || shifting.RMSE != nil || !shifting.Best || !strings.Contains(r.String(), "5 different problems") {
		t.Errorf("the table mixes them:\n%s", r)
	}
}

func TestSeveralParameters(t *testing.T) {
	r := run(t, write(t, `
theta = { a = { min = 0.01, max = 0.95 }, b = { min = 0.01, max = 0.95 } }
queue.station = [{ name = "front", scale = "a" }, { name = "back", scale = "b" }]
objective.cost = "1 / a + 0.04 / b"
optimizer.budget = 20_000
compare.runs = 10
variant = [{ name = "spsa", gradient.method = "spsa" }, { name = "auto" }]
`))
	spsa, auto := r.Variants[0], r.Variants[1]
	if math.Abs(r.Theta["b"]-1.0/6) > 1e-6 || !auto.Best || spsa.Difference.In != ByScaledRMSE {
		t.Fatalf("wrong verdicts:\n%s", r)
	}
	const student9 = 2.685010847 // at 98.75%, for two intervals at once
	if got, want := auto.MeanInterval["a"][1], auto.Mean["a"]+student9*auto.SD["a"]/math.Sqrt(10); math.Abs(got-want) > 1e-9 {
		t.Errorf("the interval ends at %v, want %v", got, want)
	}
	scaled := func(v Variant) float64 { return math.Hypot(v.RMSE["a"], v.RMSE["b"]) / 0.94 }
	if got, want := spsa.Difference.Value, scaled(spsa)-scaled(auto); math.Abs(got-want) > 1e-12 {
		t.Errorf("difference %v, want %v", got, want)
	}
	if last := auto.Curve[len(auto.Curve)-1]; last.RMSE["a"] != auto.RMSE["a"] || last.RMSE["b"] != auto.RMSE["b"] {
		t.Errorf("the curve ends at %v, and the table has %v", last.RMSE, auto.RMSE)
	}
}
