package estimate_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/study/estimate"
	"github.com/thetad/thetad/internal/study/exact"
)

func TestLayouts(t *testing.T) {
	for sets, want := range map[string]string{
		"estimate.horizon=10 estimate.replications=7 optimizer.budget=5":          "equal 7 10 70",
		"estimate.horizon=n^2 estimate.replications=10":                           "equal 10 100 1000",
		"estimate.horizon=n estimate.replications=10 estimate.scheme=growing":     "growing 10 10 55",
		"estimate.horizon=n estimate.replications=10 estimate.scheme=batches":     "batches 10 10 55",
		"estimate.horizon=n^(1/2) optimizer.budget=1000":                          "equal 100 10 1000",
		"estimate.horizon=n optimizer.budget=60 estimate.scheme=growing":          "growing 10 10 55",
		"estimate.horizon=10 estimate.replications=7 gradient.method=fd":          "equal 7 10 140",
		"estimate.replications=10 optimizer.budget=1000":                          "equal 10 100 1000",
		"estimate.horizon=64000":                                                  "batches 32 2000 64000",
		"estimate.horizon=10":                                                     "equal 1 10 10",
		"optimizer.budget=40000":                                                  "batches 100 400 40000", // 4·n
		"optimizer.budget=4000 gradient.method=lr":                                "equal 100 40 4000",     // 4·√n
		"optimizer.budget=40000 gradient.method=lr gradient.baseline=none":        "equal 1000 40 40000",   // 4·∛n
		"optimizer.budget=8000 gradient.method=fd":                                "equal 100 40 8000",
		"optimizer.budget=400000 objective.measure=zero-wait gradient.method=fdc": "batches 1000 400 400000", // 4·n^⅔
	} {
		r := run(t, parse(t, byService, "%s", sets))
		if got := fmt.Sprint(r.Scheme, " ", r.Replications, r.Horizon, r.Jobs); got != want {
			t.Errorf("%s: got %s, want %s", sets, got, want)
		}
	}
}

func TestOneRun(t *testing.T) {
	for _, sets := range []string{
		"", "estimate.horizon=200000", "estimate.scheme=growing", "gradient.method=ipar", "gradient.method=fdc estimate.replications=1",
		"estimate.scheme=batches estimate.horizon=5 estimate.replications=40000",
		"gradient.method=fd estimate.horizon=200000", "gradient.method=lr estimate.horizon=200000",
		"gradient.method=lr gradient.window=4*j^(1/3) estimate.horizon=200000",
		"gradient.method=lrr", "gradient.method=lrr gradient.jackknife=true", "gradient.method=lrr gradient.baseline=1 estimate.horizon=50000",
	} {
		wantGradient(t, run(t, parse(t, byService, "optimizer.budget=200000 %s", sets)), "x", 4)
	}
}

// Short batches are correlated, and an interval that forgot that would be too narrow.
func TestBatchMeansCover(t *testing.T) {
	r := run(t, parse(t, byService, "estimate.scheme=batches estimate.horizon=4 estimate.replications=4000 estimate.repeats=400 estimate.truth=4"))
	if coverage := r.Coverage["x"]; coverage < 0.89 || coverage > 0.99 {
		t.Errorf("coverage is %g", coverage)
	}
}

// A window's scores go on from batch to batch, so cutting a run changes nothing.
func TestWindowSpansBatches(t *testing.T) {
	const sets = "gradient.method=lr gradient.baseline=1 gradient.window=sqrt(j) %s"
	whole := run(t, parse(t, byService, sets, "estimate.horizon=100"))
	cut := run(t, parse(t, byService, sets, "estimate.horizon=10 estimate.replications=10 estimate.scheme=batches"))
	if math.Abs(whole.Gradient["x"]-cut.Gradient["x"]) > 1e-12 {
		t.Errorf("%v whole, and %v in batches", whole.Gradient, cut.Gradient)
	}
}

// A baseline from a replication's own jobs would make its whole estimate 0.
func TestRunningBaselineIsUnbiased(t *testing.T) {
	wantGradient(t, run(t, parse(t, byService, "gradient.method=lr estimate.horizon=10 estimate.replications=4 estimate.repeats=8000")), "x", 2.463399)
}

func TestNoIntervalHasAReason(t *testing.T) {
	for sets, want := range map[string]string{
		"estimate.horizon=10": "one run needs about 800 jobs",
		"estimate.horizon=5000 gradient.method=lr gradient.baseline=none": "one sample of a whole run",
		"theta.x.start=1.2 optimizer.budget=5000":                         "no steady state",
	} {
		r := run(t, parse(t, byService, "%s", sets))
		if said := fmt.Sprint(r.Notes, r.Warnings); r.Interval != nil || !strings.Contains(said, want) {
			t.Errorf("%s: interval %v, and %s", sets, r.Interval, said)
		}
	}
}

func TestCost(t *testing.T) {
	const sets = "optimizer.budget=50000 objective.cost=1/x %s"
	sum, alone := run(t, parse(t, byService, sets, "")), run(t, parse(t, byService, sets, "objective.target=1"))
	wantGradient(t, sum, "x", 0)
	wantGradient(t, alone, "x", 4)
	if sum.Objective != sum.Measure+2 || alone.Objective != sum.Measure {
		t.Errorf("measure %g: objective %g, and %g under a target", sum.Measure, sum.Objective, alone.Objective)
	}
}

const (
	twoParameters = "[theta]\nx = { min = 0.1, max = 0.9, start = 0.5 }\ny = { min = 0.1, max = 0.9, start = 0.4 }\n"
	series        = twoParameters + "[[queue.station]]\nscale = 'x'\n[[queue.station]]\nscale = 'y'\n"
	routing       = twoParameters + "[queue]\nlayout = 'parallel'\n[[queue.station]]\nadmit = 'x'\n[[queue.station]]\nscale = 'y'\n"
)

func TestAgainstClosedForms(t *testing.T) {
	for _, c := range []struct{ text, sets, methods string }{
		{byRate, "", "ipa lrr fdc"},
		{byService, "queue.work.law=gamma queue.work.scv=0.5", "ipa lrr"},
		{byService, "queue.work.law=weibull queue.work.scv=0.5 gradient.estimate_rate=true", "lrr"},
		{byService, "queue.work.law=lognormal queue.work.scv=0.5 gradient.estimate_rate=true", "lrr"},
		{byService, "queue.servers=3 theta.x.start=1.5", "ipa ipar lrr"},
		{byService, "objective.measure=exceedance objective.threshold=2", "auto ipar fdc lrr"},
		{series, "", "ipa fdc spsa lrr"},
		{routing, "", "ipa fdc lrr"},
	} {
		for method := range strings.FieldsSeq(c.methods) {
			cfg := parse(t, c.text, "optimizer.budget=200000 gradient.method=%s %s", method, c.sets)
			r := run(t, cfg)
			for p, name := range cfg.Names() {
				at := func(offset float64) float64 {
					theta := cfg.Start(0)
					theta[p] += offset
					measure, ok := exact.Measure(cfg, theta)
					if !ok {
						t.Fatalf("%s has no closed form", c.sets)
					}
					return measure
				}
				wantGradient(t, r, name, (at(1e-6)-at(-1e-6))/2e-6)
			}
		}
	}
}

func TestAutoSmoothsOnlyWhereItKnowsTheLaws(t *testing.T) {
	const sets = "objective.measure=zero-wait optimizer.budget=1000"
	if r := run(t, parse(t, byService, sets)); r.Method != gradient.IPA || r.Smooth != gradient.SmoothBoth {
		t.Errorf("a simulation takes %s, smoothed over %s", r.Method, r.Smooth)
	}
	if r := run(t, parse(t, logOf(t, 1000), sets)); r.Method != gradient.FDC {
		t.Errorf("a log takes %s", r.Method)
	}
}

func TestLog(t *testing.T) {
	log := logOf(t, 300_000) // more than the spool keeps in memory
	logged, simulated := run(t, parse(t, log, "")), run(t, parse(t, byService, "optimizer.budget=300000"))
	if logged.Jobs != 300_000 || math.Abs(logged.Gradient["x"]-simulated.Gradient["x"]) > 1e-6 {
		t.Errorf("%d jobs give %v, and their simulation %v", logged.Jobs, logged.Gradient, simulated.Gradient)
	}
	for sets, want := range map[string]float64{
		"gradient.method=lrr":                                4,
		"estimate.repeats=20":                                4,
		"estimate.horizon=10 estimate.replications=5000":     2.463399,
		"objective.measure=exceedance objective.threshold=2": 8 * math.Exp(-2),
	} {
		wantGradient(t, run(t, parse(t, log, "optimizer.budget=60000 %s", sets)), "x", want)
	}
}

func TestRefusals(t *testing.T) {
	log := logOf(t, 500)
	for _, c := range []struct{ text, sets, want string }{
		{log, "estimate.horizon=100 estimate.replications=6", "the log has 500 jobs, which run out in replication 6 of 6"},
		{log, "estimate.horizon=1000 gradient.method=lrr", "cycles, and 1000 are asked for"},
		{log, "estimate.repeats=501", "too few for 501 runs"},
		{log, "gradient.method=ipar theta.x.start=2 queue.scale=10*x", "almost never empties"},
		{byService, "gradient.method=lrr theta.x.start=1.1 estimate.horizon=1e9", "almost never empties"},
		{byService, "gradient.method=ipar queue.servers=64 queue.scale=64*x", "almost never empties"},
		{byService, "gradient.method=ipar estimate.horizon=1e9 queue.load=1+t/5000", "the queue does not empty"},
		{byService, "estimate.horizon=1e300", "at most 1e+15"},
		{byService, "estimate.replications=11 optimizer.budget=10", "10 jobs are too few"},
		{byService, "queue.source=live", "only thetad run"},
	} {
		if _, err := estimate.Run(t.Context(), parse(t, c.text, "%s", c.sets)); !input.Is(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.sets, err, c.want)
		}
	}
}

func TestInterrupt(t *testing.T) {
	for _, sets := range []string{
		"estimate.horizon=1e14", "estimate.horizon=1 estimate.replications=1e14", "estimate.horizon=1e14 gradient.method=lrr",
		"estimate.horizon=n^0.001 optimizer.budget=1e15 estimate.scheme=growing", "estimate.repeats=1000000",
	} {
		c := parse(t, byService, "%s", sets)
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		if _, err := estimate.Run(ctx, c); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%s: %v", sets, err)
		}
		cancel()
	}
}

func TestAnyNumberOfCores(t *testing.T) {
	c := parse(t, series, "gradient.method=spsa optimizer.budget=2000 estimate.repeats=50")
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	one := run(t, c)
	runtime.GOMAXPROCS(5)
	if five := run(t, c); !reflect.DeepEqual(one, five) {
		t.Errorf("%+v\n%+v", one, five)
	}
}

// Whatever the layout, the answer is numbers within their interval, or a refusal.
func TestEveryLayoutAnswers(t *testing.T) {
	testkit.Check(t, func(rt *rapid.T) {
		pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(rt, "choice") }
		c := parse(t, pick(byService, byRate, series), "gradient.method=%s estimate.scheme=%s optimizer.budget=%d %s %s",
			pick("ipa", "ipar", "fd", "fdc", "spsa", "lr", "lrr"), pick("equal", "growing", "batches"), rapid.IntRange(1, 3000).Draw(rt, "budget"),
			pick("", "estimate.replications=1", "estimate.replications=2", "estimate.replications=30"),
			pick("", "estimate.horizon=1", "estimate.horizon=n", "estimate.horizon=900"))
		r, err := estimate.Run(t.Context(), c)
		if err != nil {
			if !input.Is(err) {
				rt.Fatal(err)
			}
			return
		}
		g, interval := r.Gradient["x"], r.Interval["x"]
		if math.IsNaN(g) || r.Interval != nil && !(interval[0] <= g && g <= interval[1]) || r.Interval == nil && len(r.Notes)+len(r.Warnings) == 0 {
			rt.Fatalf("%+v", r)
		}
	})
}

// BenchmarkRun shows the time a job, and that memory grows with nothing.
func BenchmarkRun(b *testing.B) {
	for _, layout := range []string{
		"estimate.horizon=%d", "estimate.horizon=1 estimate.replications=%d", "gradient.method=lrr gradient.jackknife=true optimizer.budget=%d",
	} {
		for _, jobs := range []int{100_000, 10_000_000} {
			c := parse(b, byService, layout, jobs)
			b.Run(fmt.Sprintf(layout, jobs), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					run(b, c)
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*jobs), "ns/job")
			})
		}
	}
}
