package exact_test

import (
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/internal/study/exact"
	"github.com/thetad/thetad/internal/tuner/problem"
)

const mm1 = `theta.x = { min = 0.01, max = 0.95 }
objective.cost = "1 / x"`

const series = `theta.x = { min = 0.01, max = 3 }
theta.y = { min = 0.01, max = 3 }
queue.station = [{ name = "x", scale = "x" }, { name = "y", scale = "y" }]
objective.cost = "1/x + 4/y"`

const parallel = `theta.a = { min = 0, max = 1 }
theta.b = { min = 0, max = 1 }
theta.c = { min = 0, max = 1 }
queue.layout = "parallel"
queue.station = [{ name = "a", admit = "a" }, { name = "b", admit = "b", scale = "1/0.6" }, { name = "c", admit = "c", scale = 2.5 }]
optimizer.constraint = [{ sum = ["a", "b", "c"], equals = 1 }]`

func parse(t testing.TB, text, sets string) *problem.Problem {
	t.Helper()
	return problem.Of(configtest.Parsef(t, text, "%s", sets))
}

func TestOptimum(t *testing.T) {
	const tail = "objective.measure=exceedance objective.threshold=2 "
	for _, c := range []struct {
		text, sets, formula string
		want                []float64
	}{
		{mm1, "", "M/M/1", []float64{0.5}},
		{mm1, "objective.cost=25/x theta.x.max=1000", "M/M/1", []float64{5.0 / 6}},
		{mm1, "theta.x.max=0.3", "M/M/1", []float64{0.3}},
		{mm1, "queue.work.law=deterministic", "Pollaczek–Khinchine", []float64{0.564579}},
		{mm1, "queue.work={law='gamma',scv=0.5}", "Pollaczek–Khinchine", []float64{0.526941}},
		{mm1, "queue.work={law='pareto',scv=4}", "Pollaczek–Khinchine", []float64{0.415023}},
		{mm1, "queue.admit=x objective.cost=4*(1-x)", "M/M/1", []float64{0.5}},
		{mm1, "queue.servers=4 theta.x.max=3.8 objective.cost=10/x", "Erlang C", []float64{2.340652}},
		{mm1, tail + "objective.target=0.05", "M/M/1", []float64{0.400342}},
		{mm1, tail + "objective.target=0.05 theta.x.min=0.6", "M/M/1", []float64{0.6}},
		{mm1, "objective.target=100", "M/M/1", []float64{0.95}},
		{series, "", "Jackson", []float64{0.5, 2.0 / 3}},
		{series, "objective.target=3", "Jackson", []float64{0.5, 2.0 / 3}},
		{parallel, "", "M/M/1", []float64{0.584554, 0.278197, 0.137249}},
	} {
		got, ok := exact.Optimum(parse(t, c.text, c.sets))
		if !ok || got.Formula != c.formula {
			t.Errorf("%s: got %+v, %t; want %s", c.sets, got, ok, c.formula)
			continue
		}
		for p, want := range c.want {
			if math.Abs(got.Theta[p]-want) > 1e-6 {
				t.Errorf("%s: optimum %v, want %v", c.sets, got.Theta, c.want)
			}
		}
	}
}

func TestOptimumInAnyUnit(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		gap := math.Pow(10, rapid.Float64Range(-7, 7).Draw(r, "log gap"))
		load := rapid.Float64Range(0.05, 0.98).Draw(r, "load")
		sojourn := gap * load / (1 - load) // which is √c₁ at the optimum
		sets := fmt.Sprintf("theta.x={min=%g,max=%g} queue.arrivals.mean=%g objective.cost=%g/x", gap/100, gap*3, gap, sojourn*sojourn)
		if rapid.Bool().Draw(r, "target") {
			sets += fmt.Sprintf(" objective.target=%g", sojourn)
		}
		if got, ok := exact.Optimum(parse(t, mm1, sets)); !ok || math.Abs(got.Theta[0]/gap-load) > 1e-6 {
			r.Fatalf("%s: got %+v, want %g", sets, got, gap*load)
		}
	})
}

// For stations in series with costs cᵢ/θᵢ, the multiplier λ makes each sojourn √(cᵢ/λ).
// So they share the target in proportion to √cᵢ, however unlike their costs are.
func TestATargetIsSharedAmongStations(t *testing.T) {
	for ratio, target := range map[float64]float64{0.01: 20, 0.02: 6, 0.1: 2, 0.7: 11} {
		sets := fmt.Sprintf("theta.x.min=0.001 theta.y.min=0.001 objective.cost=1/x+%g/y objective.target=%g", ratio*ratio, target)
		got, ok := exact.Optimum(parse(t, series, sets))
		for p, sojourn := range []float64{target / (1 + ratio), target * ratio / (1 + ratio)} {
			if want := sojourn / (1 + sojourn); !ok || math.Abs(got.Theta[p]-want) > 1e-5 {
				t.Errorf("%s: got %v, want %g for parameter %d", sets, got.Theta, want, p)
			}
		}
	}
}

func TestNoClosedForm(t *testing.T) {
	for _, c := range [][2]string{
		{mm1, "queue.arrivals.law=uniform"},
		{mm1, "queue.load=1+sin(t)/2"},
		{mm1, "queue.servers=2 queue.work.law=uniform"},
		{mm1, "queue.overhead=2"}, // unstable throughout
		{series, "queue.work.law=uniform"},
		{series, "objective.measure=zero-wait"},
	} {
		if got, ok := exact.Optimum(parse(t, c[0], c[1])); ok {
			t.Errorf("%s: got %+v", c[1], got)
		}
	}
}

// The formulas and the simulation share no code, so each checks the other.
func TestMeasureAgreesWithSimulation(t *testing.T) {
	for _, c := range []struct {
		text, sets string
		theta      []float64
	}{
		{mm1, "queue.overhead=0.2 queue.work={law='weibull',scv=2}", []float64{0.4}},
		{mm1, "queue.work.law=uniform objective.measure=zero-wait", []float64{0.4}},
		{mm1, "queue.servers=3 queue.arrivals.mean=0.25 objective.measure=wait", []float64{0.5}},
		{mm1, "queue.servers=3 queue.arrivals.mean=0.25 objective.measure=exceedance objective.threshold=1", []float64{0.5}},
		{series, "queue.station.x.servers=3 queue.station.y.work.law=uniform", []float64{2, 0.6}},
		{parallel, "queue.replicas=3", []float64{0.5, 0.3, 0.2}},
		{parallel, "objective.measure=exceedance objective.threshold=3", []float64{0.5, 0.3, 0.2}},
	} {
		conf := parse(t, c.text, c.sets+" gradient.method=fdc")
		want, ok := exact.Measure(conf, c.theta)
		e, err := gradient.New(conf.Model, conf.Gradient)
		if err != nil || !ok {
			t.Fatalf("%s: %v, closed form %t", c.sets, err, ok)
		}
		source, err := conf.Open(0)
		if err != nil {
			t.Fatal(err)
		}
		values := make([]float64, 40)
		for i := range values {
			for e.Begin(c.theta, gradient.Batch{Size: 6000}); !e.Done(); {
				jobs, _ := source.Next(100)
				e.Feed(jobs)
			}
			values[i] = e.End().Value
		}
		testkit.MeanIs(t, c.sets, values, want)
	}
}
