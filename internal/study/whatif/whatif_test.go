package whatif_test

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/study/exact"
	"github.com/thetad/thetad/internal/study/whatif"
)

func TestSteadyCurves(t *testing.T) {
	const all, exceedance = "ipa-lr sf-lr replay", " objective.measure=exceedance objective.threshold=2"
	for _, c := range []struct{ text, sets, methods string }{
		{single, "", all},
		{single, "queue.admit=x objective.measure=wait", all},
		{single, "queue.admit=x queue.scale=x+0.5", all},
		{single, "queue.work.law=gamma queue.work.scv=0.5 queue.overhead=0.1", all},
		{single, "queue.work.law=weibull queue.work.scv=0.5", "ipa-lr sf-lr"},
		{single, "queue.work.law=lognormal queue.work.scv=0.5", "ipa-lr sf-lr"},
		{single, "queue.servers=3 queue.scale=3*x", all},
		{single, "objective.measure=zero-wait", all},
		{single, "objective.measure=zero-wait queue.admit=x", "ipa-lr"},
		{single, exceedance, "sf-lr replay"},
		{single, "queue.admit=x" + exceedance, "ipa-lr"},
		{series, "objective.cost=0", all},
	} {
		for method := range strings.FieldsSeq(c.methods) {
			cfg := parse(t, c.text, "theta.x.min=0.4 theta.x.max=0.52 optimizer.budget=60000 whatif.points=3 whatif.regenerative=true whatif.method=%s %s", method, c.sets)
			reliable := 0
			for _, p := range run(t, cfg).Points {
				if !p.Reliable {
					continue
				}
				reliable++
				if measure, derivative := steady(t, cfg, p); !within(measure, *p.Band, 2) || !within(derivative, p.Interval[p.Axis], 2) {
					t.Errorf("%s %s at %v: %v and %v, want %g and %g", method, c.sets, p.Theta, *p.Band, p.Interval[p.Axis], measure, derivative)
				}
			}
			if reliable < 2 {
				t.Errorf("%s %s: %d points are reliable", method, c.sets, reliable)
			}
		}
	}
}

func TestFiniteHorizonShares(t *testing.T) {
	for _, method := range []string{"ipa-lr", "sf-lr", "replay"} {
		p := run(t, parse(t, single, "theta.x.min=0.4 objective.measure=zero-wait estimate.horizon=10 estimate.replications=5000 "+
			"whatif.points=2 whatif.method=%s", method)).Points[0]
		if !p.Reliable || !within(0.665794, *p.Band, 2) || !within(-0.738884, p.Interval["x"], 2) {
			t.Errorf("%s: %+v", method, p)
		}
	}
}

// Each tolerance is at least three times the optimum's root mean squared error over seeds.
func TestOptimum(t *testing.T) {
	const target = "objective.measure=exceedance objective.threshold=2 objective.target=0.05 objective.cost=1/x"
	for _, c := range []struct {
		text, sets string
		tolerance  float64
	}{
		{single, "objective.cost=1/x theta.x.start=0.7 whatif.method=ipa-lr", 0.01},
		{single, "objective.cost=1/x theta.x.start=0.7 whatif.method=sf-lr", 0.02},
		{single, "objective.cost=1/x theta.x.start=0.9", 0.01},
		{single, "objective.cost=100/x theta.x.max=0.6", 0},
		{single, "objective.cost=10/x queue.servers=4 theta.x.max=5", 0.05},
		{single, target, 0.01},
		{single, target + " whatif.method=sf-lr", 0.01},
		{series, "", 0.01},
		{series, "whatif.method=ipa-lr theta.x.start=0.6", 0.01},
		{series, "objective.target=0.9", 0.01},
		{series, "optimizer.constraint=[{sum=['x','y'],at_most=0.5}] theta.x.start=0.2", 0.01},
		{routing, "", 0.02},
	} {
		cfg := parse(t, c.text, "optimizer.budget=100000 whatif.points=3 %s", c.sets)
		want, ok := exact.Optimum(cfg)
		r := run(t, cfg)
		if got := vector(cfg, r.Optimum); !ok || !(floats.Distance(got, want.Theta, math.Inf(1)) <= c.tolerance) || len(r.Warnings) > 0 {
			t.Errorf("%s: got %v, want %v; %v", c.sets, got, want.Theta, r.Warnings)
		}
		if limit := cfg.Optimizer.Target; r.Target != nil && (!r.Target.Met || r.AtOptimum.Measure < 0.999*limit) {
			t.Errorf("%s: the measure is %g", c.sets, r.AtOptimum.Measure)
		}
	}
}

func TestOptimumStaysAmongReliablePoints(t *testing.T) {
	r := run(t, parse(t, single, "objective.cost=25/x estimate.horizon=10 estimate.replications=10000"))
	if x := r.Optimum["x"]; x < 0.6 || x > 0.5*4/3 || !r.AtOptimum.Reliable || !strings.Contains(strings.Join(r.Warnings, ""), "edge of the reliable") {
		t.Errorf("%+v, %v", r.AtOptimum, r.Warnings)
	}
	if r = run(t, parse(t, single, "estimate.horizon=10 estimate.replications=5")); r.Optimum != nil || len(r.Warnings) == 0 {
		t.Errorf("5 replications give %v, %v", r.Optimum, r.Warnings)
	}
}

func TestUnreachableTarget(t *testing.T) {
	r := run(t, parse(t, single, "objective.cost=1/x objective.target=0.01 optimizer.budget=5000"))
	if r.Target.Met || r.Optimum["x"] != 0.1 || len(r.Warnings) != 1 {
		t.Errorf("%v, %+v, %v", r.Optimum, r.Target, r.Warnings)
	}
}

func TestPools(t *testing.T) {
	const sets = "objective.cost=10/x theta.x.max=5 optimizer.budget=50000 whatif.points=2 %s=%v"
	pools := run(t, parse(t, single, sets, "whatif.servers", "[1,4]")).Pools
	for i, servers := range []int{1, 4} {
		alone := run(t, parse(t, single, sets, "queue.servers", servers))
		if p := pools[i]; p.Servers != servers || p.AtStart.Measure != alone.AtStart.Measure || math.Abs(p.AtOptimum.Objective/alone.AtOptimum.Objective-1) > 1e-5 {
			t.Errorf("%+v, want %+v", p, alone.AtOptimum)
		}
	}
}

func TestCurvesKeepTheConstraints(t *testing.T) {
	c := parse(t, routing, "optimizer.budget=300 whatif.points=5 theta.b.min=0.2")
	r := run(t, c)
	for _, p := range r.Points {
		if !c.Optimizer.Region.Contains(vector(c, p.Theta)) {
			t.Errorf("%v is outside", p.Theta)
		}
	}
	if curve := r.Curve("a"); len(r.Points) != 15 || curve[0].Theta["a"] != 0 || curve[4].Theta["a"] != 0.8 {
		t.Errorf("%d points, and along a %+v", len(r.Points), curve)
	}
}

func TestDefaultMethod(t *testing.T) {
	for sets, want := range map[string]whatif.Method{
		"": whatif.Replay, "estimate.horizon=10": whatif.IPALR, "whatif.regenerative=true": whatif.IPALR,
		"estimate.horizon=10 objective.measure=exceedance objective.threshold=1": whatif.SFLR,
		"estimate.horizon=10 queue.work.law=deterministic":                       whatif.Replay,
		"estimate.horizon=10 whatif.servers=[2]":                                 whatif.Replay,
	} {
		if got := run(t, parse(t, single, "optimizer.budget=500 whatif.points=2 %s", sets)).Method; got != want {
			t.Errorf("%s: got %s, want %s", sets, got, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ text, sets, want string }{
		{single, "objective.measure=exceedance objective.threshold=1", `use "sf-lr" or "replay"`},
		{single, "queue.work.law=uniform", `lognormal law for each time that θ scales: use "replay"`},
		{single, "queue.overhead=x", "overhead"},
		{single, "queue.load=1+sin(t)", "steady simulation"},
		{single, "whatif.servers=[1,2]", "size of a pool"},
		{single, "theta.x.max=2 theta.x.start=1.5", "almost never empties"},
		{single, "estimate.horizon=5 estimate.scheme=growing", "one horizon"},
		{single, "queue.source=live", "only thetad run"},
		{series, "queue.servers=2", "overtake"},
		{routing, "", "parallel"},
	} {
		if _, err := whatif.Run(t.Context(), parse(t, c.text, "whatif.method=ipa-lr %s", c.sets)); !input.Is(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.sets, err, c.want)
		}
	}
}

func TestCounterpart(t *testing.T) {
	// The horizon is ignored: ten jobs would put the optimum at 0.6.
	c := parse(t, single, "objective.cost=1/x theta.x.start=0.6 whatif.method=ipa-lr estimate.horizon=10 optimizer.budget=30000")
	var found []float64
	for i := range uint64(10) {
		theta, jobs, err := whatif.Counterpart(t.Context(), c, i)
		if err != nil || jobs != c.Budget {
			t.Fatal(jobs, err)
		}
		found = append(found, theta[0])
	}
	if testkit.MeanIs(t, "the optimum", found, 0.5); slices.Min(found) == slices.Max(found) {
		t.Error("every run had the same jobs")
	}
	for _, sets := range []string{"queue.work.law=uniform", "queue.work.law=pareto"} {
		if err := whatif.CheckCounterpart(parse(t, single, "whatif.method=sf-lr %s", sets)); !input.Is(err) {
			t.Errorf("%q: got %v", sets, err)
		}
	}
}

func TestAnyNumberOfCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, method := range []string{"sf-lr", "replay"} {
		c := parse(t, series, "optimizer.budget=8000 whatif.points=4 whatif.method=%s", method)
		runtime.GOMAXPROCS(1)
		one := run(t, c)
		runtime.GOMAXPROCS(5)
		if !reflect.DeepEqual(one, run(t, c)) {
			t.Errorf("%s depends on the number of cores", method)
		}
	}
}

func TestInterrupt(t *testing.T) {
	for _, method := range []string{"ipa-lr", "replay"} {
		c := parse(t, single, "optimizer.budget=1e14 whatif.method=%s", method)
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		if _, err := whatif.Run(ctx, c); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%s: %v", method, err)
		}
		cancel()
	}
}

// On its own jobs, the optimum of a replay is at least as good as every point. By
// any method, every number is one that JSON can carry.
func TestOptimumBeatsTheCurve(t *testing.T) {
	testkit.Check(t, func(rt *rapid.T) {
		pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(rt, "choice") }
		c := parse(t, pick(single, series), "seed=%d optimizer.budget=%d theta.x.max=%s objective.cost=%g/x whatif.points=7 objective.measure=%s %s %s",
			rapid.IntRange(0, 1000).Draw(rt, "seed"), rapid.IntRange(1, 600).Draw(rt, "budget"), pick("0.5", "0.9", "1e6"),
			rapid.Float64Range(0.01, 100).Draw(rt, "cost"), pick("sojourn", "wait", "exceedance objective.threshold=2"),
			pick("", "objective.target=0.3"), pick("", "", "whatif.method=sf-lr", "whatif.method=sf-lr estimate.horizon=3"))
		r := run(t, c)
		if _, err := json.Marshal(r); err != nil {
			rt.Fatal(err)
		}
		for _, p := range r.Points {
			best := r.AtOptimum
			if r.Method == whatif.Replay && (r.Target == nil && p.Objective < best.Objective ||
				r.Target != nil && p.Measure <= r.Target.Limit && (!r.Target.Met || p.Cost < best.Cost)) {
				rt.Fatalf("%+v beats %+v", p, best)
			}
		}
	})
}

// BenchmarkRun shows the time a job for 41 points and the optimum, and that memory does not grow.
func BenchmarkRun(b *testing.B) {
	for _, method := range []string{"ipa-lr", "replay"} {
		for _, budget := range []string{"100000", "2000000"} {
			c := parse(b, single, "objective.cost=1/x theta.x.start=0.6 whatif.method=%s optimizer.budget=%s", method, budget)
			b.Run(method+"/"+budget, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					run(b, c)
				}
				b.ReportMetric(float64(b.Elapsed())/float64(int64(b.N)*c.Budget), "ns/job")
			})
		}
	}
}
