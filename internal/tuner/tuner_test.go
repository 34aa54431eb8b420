package tuner_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/tuner"
)

// The loop is written out here as in L'Ecuyer, Giroux and Glynn.
func TestGivenStepAndBatchAreAppliedExactly(t *testing.T) {
	c := parse(t, mm1, "theta.service.start=0.9", "optimizer.step=0.1/n", "optimizer.batch=3+sqrt(n)")
	jobs, tu := simulate(t, c, 5000), newTuner(t, c, 0)
	feed(t, tu, jobs)
	if err := tu.Finish(); err != nil {
		t.Fatal(err)
	}

	theta, sojourn, derivative, total, used, n := 0.9, 0.0, 0.0, 0.0, 0, 1.0
	for sum, i := 0.0, 0; i < jobs.Len(); i++ {
		if sojourn -= jobs.Gap[i]; sojourn <= 0 {
			sojourn, derivative = 0, 0
		}
		sojourn, derivative = sojourn+theta*jobs.Work[i], derivative+jobs.Work[i]
		sum, total = sum+derivative, total+sojourn+1/theta
		if batch := math.Round(3 + math.Sqrt(n)); i+1-used == int(batch) {
			theta = min(max(theta-0.1/n*(sum/batch-1/(theta*theta)), 0.01), 0.95)
			sum, used, n = 0, i+1, n+1
		}
	}
	got := tu.Status()
	if got.N != int64(n-1) || got.Jobs != int64(used) || math.Abs(got.Theta[0]-theta) > 1e-12 || math.Abs(got.MeanObjective-total/5000) > 1e-12 {
		t.Errorf("got %+v, want θ = %v and mean objective %v after %g iterations of %d jobs", got, theta, total/5000, n-1, used)
	}
}

func TestTheResultDependsOnTheJobsAlone(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		sets := list{"queue.load=t<2000?1:2.5", "gradient.method=" + rapid.SampledFrom(list{"auto", "fd", "fdc", "spsa", "lr", "lrr", "ipar"}).Draw(r, "method")}
		for _, set := range (list{"optimizer.step=0.1/n", "optimizer.batch=n", "optimizer.average=true"}) {
			if rapid.Bool().Draw(r, set) {
				sets = append(sets, set)
			}
		}
		text := rapid.SampledFrom(list{mm1, admission, pool, pipeline, routing, tailTarget}).Draw(r, "queue")
		c, err := config.Parse("test.toml", []byte(text), sets...)
		if err != nil {
			r.Skip(err)
		}
		jobs, whole, cut := simulate(r, c, 4000), newTuner(t, c, 0), newTuner(t, c, 0)
		feed(r, whole, jobs)
		for at := 0; at < jobs.Len(); {
			to := min(at+rapid.IntRange(100, 900).Draw(r, "block"), jobs.Len())
			feed(r, cut, jobs.Slice(at, to))
			data, err := json.Marshal(cut)
			at, cut = to, newTuner(t, c, 0)
			if err := cmp.Or(err, json.Unmarshal(data, cut)); err != nil {
				r.Fatal(err)
			}
		}
		if !reflect.DeepEqual(whole.Status(), cut.Status()) {
			r.Fatalf("got %+v, want %+v", cut.Status(), whole.Status())
		}
	})
}

func TestATraceOfTheSameJobsGivesTheSameTheta(t *testing.T) {
	for _, text := range (list{mm1, tailTarget}) {
		sets := list{"theta.service.start=0.9", "optimizer.budget=50000"}
		simulated := parse(t, text, sets...)
		jobs, now := simulate(t, simulated, 50_000), 0.0
		log := []byte("time,work\n")
		for i, gap := range jobs.Gap {
			if i > 0 { // a log does not know the gap before its first job
				now += gap
			}
			log = fmt.Appendf(log, "%v,%v\n", now, jobs.Work[i])
		}
		file := filepath.Join(t.TempDir(), "log.csv")
		if err := os.WriteFile(file, log, 0o600); err != nil {
			t.Fatal(err)
		}
		logged := parse(t, text, append(sets, "queue.source=trace", fmt.Sprintf("queue.trace={file=%q,arrival='time',work='work'}", file))...)
		if got, want := runMany(t, logged, 1)[0].Theta[0], runMany(t, simulated, 1)[0].Theta[0]; math.Abs(got-want) > 1e-8 {
			t.Errorf("θ = %v from the trace, and %v from the simulation", got, want)
		}
	}
}

func TestSharesSumToOneAtEveryIteration(t *testing.T) {
	for _, step := range (list{"auto", "1/n"}) {
		c := parse(t, routing, "optimizer.step="+step)
		tu := newTuner(t, c, 0)
		tu.Observe(func() {
			if theta := tu.Recommended(); math.Abs(floats.Sum(theta)-1) > 1e-12 || slices.Min(theta) < 0 {
				t.Fatalf("step %s: shares %v", step, theta)
			}
		})
		feed(t, tu, simulate(t, c, 50_000))
	}
}

func TestStatusSaysHowTheTargetStands(t *testing.T) {
	for least, want := range map[string]string{"0.01": tuner.TargetMet, "0.6": tuner.TargetUnreachable} {
		got := runMany(t, parse(t, tailTarget, "theta.service.min="+least, "optimizer.budget=3e5"), 1)[0]
		if got.Target.State != want || (len(got.Warnings) > 0) != (want == tuner.TargetUnreachable) {
			t.Errorf("min %s: target %+v, warnings %q", least, got.Target, got.Warnings)
		}
		if want == tuner.TargetUnreachable && math.Abs(got.Theta[0]-0.6) > 1e-6 {
			t.Errorf("θ = %v, want the bound", got.Theta)
		}
	}
}

// A batch of few cycles is long where its jobs are slow. The mean sojourn is 1 at θ = 1/2.
func TestShortBatchesOfCyclesDoNotBiasTheMeasure(t *testing.T) {
	for _, sets := range []list{{"gradient.method=lrr"}, {"gradient.method=ipar", "queue.replicas=8"}} {
		c := parse(t, mm1, append(sets, "objective.target=1", "optimizer.batch=4", "optimizer.budget=1e5")...)
		testkit.MeanIs(t, fmt.Sprint("θ under ", sets), spreadOf(runMany(t, c, 20), 0, 0.5).finals, 0.5)
	}
}

func TestARegenerativeMethodRefusesAPoolThatNeverEmpties(t *testing.T) {
	for _, method := range (list{"lrr", "ipar"}) {
		for _, budget := range (list{"20000", "0"}) {
			c := parse(t, pool, "queue.servers=64", "queue.arrivals.mean=0.05", "gradient.method="+method, "optimizer.budget="+budget)
			if _, err := runOnce(t, c, 0); !input.Is(err) || !strings.Contains(err.Error(), "almost never empties") {
				t.Errorf("%s with budget %s: %v", method, budget, err)
			}
		}
	}
}

func TestWarnings(t *testing.T) {
	for want, sets := range map[string]list{
		"faster than it is served": {"theta.service={min=1.1,max=2}"},
		"did not fill one batch":   {"optimizer.batch=1e6"},
		"":                         {"theta.service.max=2"},
	} {
		got := runMany(t, parse(t, mm1, append(sets, "optimizer.budget=20000")...), 1)[0]
		if text := strings.Join(got.Warnings, " "); !strings.Contains(text, want) || want == "" && text != "" || got.MeanObjective <= 0 {
			t.Errorf("%v: got %+v, want the warning %q", sets, got, want)
		}
	}
}

func TestALiveRunOutlastsJobsThatOverflow(t *testing.T) {
	for source, fails := range map[string]bool{"simulated": true, "live": false} {
		c := parse(t, mm1, "queue.source="+source, "theta.service.start=0.9")
		jobs, tu := simulate(t, c, 50_000), newTuner(t, c, 0)
		jobs.Work[1000], jobs.Work[1001] = 1e308, 1e308
		if err := tu.Feed(jobs); input.Is(err) != fails {
			t.Fatalf("%s: %v", source, err)
		}
		got := tu.Status()
		if _, err := json.Marshal(tu); err != nil || !fails && (len(got.Warnings) == 0 || math.Abs(got.Theta[0]-0.5) > 0.02) {
			t.Errorf("%s: %+v: %v", source, got, err)
		}
	}
}

func TestASteadyLoadIsNeverTakenForAShift(t *testing.T) {
	for _, law := range (list{"law='deterministic'", "law='exponential'", "law='gamma',scv=20", "law='lognormal',scv=10", "law='pareto',scv=4"}) {
		c := parse(t, mm1, "queue.work={"+law+"}", "queue.arrivals={"+law+"}", "queue.admit=0.3")
		tu := newTuner(t, c, 0)
		feed(t, tu, simulate(t, c, 500_000))
		var state struct {
			Optimizer struct{ Auto struct{ Age float64 } }
		}
		data, err := json.Marshal(tu)
		if err := cmp.Or(err, json.Unmarshal(data, &state)); err != nil || state.Optimizer.Auto.Age != float64(tu.Status().Jobs) {
			t.Errorf("%s: a shift %g jobs ago: %v", law, state.Optimizer.Auto.Age, err)
		}
	}
}

func TestTheLoopDoesNotAllocate(t *testing.T) {
	for _, sets := range []list{nil, {"optimizer.step=1/n", "optimizer.batch=1"}, {"gradient.method=lrr"}} {
		c := parse(t, mm1, sets...)
		jobs, tu := simulate(t, c, 50_000), newTuner(t, c, 0)
		// The count includes what the runtime allocates for itself, as in a collection that is under way.
		runtime.GC()
		if allocs := testing.AllocsPerRun(20, func() { feed(t, tu, jobs) }); allocs > 0 {
			t.Errorf("%v: %g allocations in %d jobs", sets, allocs, jobs.Len())
		}
	}
}

// FuzzState requires that whatever state is accepted leads to no panic, no hang,
// and no θ out of bounds.
func FuzzState(f *testing.F) {
	var configs []*config.Config
	for _, c := range []list{
		{mm1}, {tailTarget}, {routing, "gradient.method=lrr"}, {pool, "gradient.method=fd"},
		{mm1, "gradient.method=ipar"}, {mm1, "gradient.method=lr", "gradient.window=5"}, {pipeline, "queue.servers=2"},
	} {
		conf := parse(f, c[0], c[1:]...)
		tu := newTuner(f, conf, 0)
		feed(f, tu, simulate(f, conf, 333))
		data, err := json.Marshal(tu)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(uint8(len(configs)), data)
		configs = append(configs, conf)
	}
	f.Fuzz(func(t *testing.T, which uint8, data []byte) {
		c := configs[int(which)%len(configs)]
		tu := newTuner(t, c, 0)
		if json.Unmarshal(data, tu) != nil {
			return
		}
		_ = tu.Feed(simulate(t, c, 1000)) // a state of nonsense may be refused here too
		status := tu.Status()
		if _, err := json.Marshal(status); err != nil || !c.Optimizer.Region.Contains(status.Recommended) {
			t.Errorf("got %+v: %v", status, err)
		}
	})
}
