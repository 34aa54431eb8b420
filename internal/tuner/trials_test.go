package tuner_test

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/tuner"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// runExample runs an example to its budget, so many jobs at a time, and calls between after each block.
func runExample(t *testing.T, name string, run uint64, block int, between func(*tuner.Tuner), sets ...string) *tuner.Tuner {
	t.Helper()
	c, err := config.Load("../../examples/"+name+".toml", sets...)
	if err != nil {
		t.Fatal(err)
	}
	tu, err := tuner.New(problem.Of(c), run)
	if err != nil {
		t.Fatal(err)
	}
	source, err := c.Open(run)
	if err != nil {
		t.Fatal(err)
	}
	for jobs, err := source.Next(block); err == nil; jobs, err = source.Next(block) {
		if err := tu.Feed(jobs); err != nil {
			t.Fatal(err)
		}
		between(tu)
	}
	if err := tu.Finish(); err != nil {
		t.Fatal(err)
	}
	return tu
}

func TestAnExperimentOnAPipeline(t *testing.T) {
	t.Parallel()
	// By Jackson, with 50 jobs a second. The least is where the ten cores are used up.
	objective := func(x []float64) (sum float64) {
		for p, work := range []float64{0.01, 0.07, 0.02} {
			sum += work/max(x[p]-50*work, 0) + 0.005*x[p]
		}
		return sum
	}
	best := math.Pow(math.Sqrt(0.01)+math.Sqrt(0.07)+math.Sqrt(0.02), 2)/5 + 0.05
	excess := func(run uint64) float64 {
		tu := runExample(t, "pipeline", run, math.MaxInt, func(tu *tuner.Tuner) {
			if x := tu.Experiment().Setting(); x[0]+x[1]+x[2] > 10+1e-8 {
				t.Fatalf("the trial at %v breaks the constraint", x)
			}
		}, "gradient.method=experiment")
		return objective(tu.Recommended())/best - 1
	}
	if e := excess(0); !(e <= 0.02) {
		t.Errorf("it ends %.2f%% above the best", 100*e)
	}
	t.Run("Accuracy", func(t *testing.T) {
		testkit.Long(t)
		var all []float64
		for run := range uint64(20) {
			all = append(all, 100*excess(run))
		}
		slices.Sort(all)
		if t.Logf("median %.2f%%, worst %.2f%%", all[10], all[19]); all[19] > 2 {
			t.Error("that is too far off")
		}
	})
}

func TestASimulatedExperimentSurvivesBeingStored(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"routing", "target"} {
		sets := []string{"gradient.method=experiment", "optimizer.budget=20000"}
		whole := runExample(t, name, 0, math.MaxInt, func(*tuner.Tuner) {}, sets...)
		cut := runExample(t, name, 0, 331, func(tu *tuner.Tuner) {
			state, err := tu.MarshalJSON()
			if err == nil {
				err = tu.UnmarshalJSON(state)
			}
			if err != nil {
				t.Fatal(err)
			}
		}, sets...)
		want, _ := whole.MarshalJSON()
		if got, _ := cut.MarshalJSON(); !bytes.Equal(got, want) || cut.Status().Jobs != 20_000 {
			t.Errorf("%s: after %d jobs the state is\n%s\nnot\n%s", name, cut.Status().Jobs, got, want)
		}
	}
}

// In M/M/1 with arrivals at rate 1, the sojourn is exponential with the rate 1/θ − 1.
func TestAPercentileByReplay(t *testing.T) {
	t.Parallel()
	s := runExample(t, "mm1", 0, math.MaxInt, func(*tuner.Tuner) {}, "objective.measure=p95", "objective.target=2s").Status()
	want := 1 / (1 + math.Log(20)/2)
	// The error of θ is 0.0008. That of the measure, over its 2,000 jobs or more, is below 5%.
	if math.Abs(s.Recommended[0]-want) > 4*0.0008 || math.Abs(s.Measure/2-1) > 4*0.05 || s.Target.Limit != 2 {
		t.Errorf("%+v, want θ = %g", s, want)
	}
}

// By Jackson and Lagrange, the fewest cores for a mean sojourn of T are 5 + (Σ √work)²/T.
func TestATargetOnAPipeline(t *testing.T) {
	t.Parallel()
	const target = 0.08
	work := []float64{0.01, 0.07, 0.02}
	least := 5 + math.Pow(math.Sqrt(work[0])+math.Sqrt(work[1])+math.Sqrt(work[2]), 2)/target
	// θ keeps moving about the target. Where a run ends, the sojourn has a standard deviation of 7%,
	// with a long tail, and the cores one of 3%. The limits are four standard errors of their medians.
	var sojourns, cores [9]float64
	for run := range sojourns {
		x := runExample(t, "pipeline", uint64(run), math.MaxInt, func(*tuner.Tuner) {}, "gradient.method=experiment", "objective.target=0.08").Recommended()
		for p := range x {
			sojourns[run] += work[p] / max(x[p]-50*work[p], 0)
			cores[run] += x[p]
		}
	}
	slices.Sort(sojourns[:])
	slices.Sort(cores[:])
	if sojourns[4] > 1.12*target || cores[4] > 1.05*least {
		t.Errorf("the mean sojourns are %.3g with %.3g cores, and %.3g would do", sojourns, cores, least)
	}
}

// The mean sojourn is 0.03 at the start, and 0.0279 at its least.
func TestAnExperimentOnWeights(t *testing.T) {
	t.Parallel()
	for _, set := range []string{"seed=1", "objective.target=0.029"} {
		x := runExample(t, "routing", 0, math.MaxInt, func(*tuner.Tuner) {}, "gradient.method=experiment", set).Recommended()
		if sojourn := routedSojourn(x); sojourn > 0.0295 {
			t.Errorf("with %s, %.3g has a mean sojourn of %.4g", set, x, sojourn)
		}
	}
}

// No weights give a mean sojourn below 0.0279. Slow jobs then keep pushing θ, and it must not be pushed into an overload.
func TestAnUnreachableTargetKeepsThetaNearItsBest(t *testing.T) {
	t.Parallel()
	for run := range uint64(3) {
		var sum, looks float64
		runExample(t, "routing", run, 5000, func(tu *tuner.Tuner) {
			sum, looks = sum+routedSojourn(tu.Experiment().Setting()), looks+1
		}, "gradient.method=experiment", "objective.target=0.02", "optimizer.budget=300000")
		if mean := sum / looks; mean > 0.035 {
			t.Errorf("run %d: its settings have a mean sojourn of %.4g", run, mean)
		}
	}
}

// routedSojourn returns the mean sojourn of the routing example: Σ share/(speed − 100·share).
func routedSojourn(shares []float64) (sojourn float64) {
	for p, speed := range []float64{100, 60, 40} {
		sojourn += shares[p] / max(speed-100*shares[p], 0)
	}
	return sojourn
}
