package compare

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/stat"

	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/tuner"
	stated "github.com/thetad/thetad/internal/tuner/problem"
)

const threeVariants = mm1 + `
[[variant]]
name = "ipa"
optimizer = { step = "1/n", batch = 10 }
[[variant]]
name = "auto"
[[variant]]
name = "cleared"
gradient = { method = "ipa", carry = false }
optimizer = { step = "1/n", batch = 3 }
`

// statistics returns all of a result that must repeat.
func statistics(r *Result) Result {
	bare := *r
	bare.Seconds, bare.Variants = 0, slices.Clone(r.Variants)
	for i := range bare.Variants {
		bare.Variants[i].Seconds = 0
	}
	return bare
}

// editing returns a runner that changes each outcome before it is counted.
func editing(edit func(task int, o *Outcome)) Runner {
	return func(ctx context.Context, p *Plan, take func(int, Outcome) error) error {
		return Local(ctx, p, func(task int, o Outcome) error {
			edit(task, &o)
			return take(task, o)
		})
	}
}

func TestStatisticsAreThoseOfPlainRuns(t *testing.T) {
	path := write(t, threeVariants)
	r := run(t, path)
	for i, c := range load(t, path).Variants {
		var finals, objectives, squares []float64
		covered := 0.0
		for number := range uint64(20) {
			plain, _ := tuner.New(stated.Of(c), number)
			source, _ := c.Open(number)
			if err := plain.Run(t.Context(), source); err != nil {
				t.Fatal(err)
			}
			s := plain.Status()
			finals, objectives = append(finals, s.Recommended[0]), append(objectives, s.MeanObjective)
			squares = append(squares, square(s.Recommended[0]-0.5))
			if s.Interval != nil && s.Interval[0][0] <= 0.5 && 0.5 <= s.Interval[0][1] {
				covered++
			}
		}
		v := r.Variants[i]
		if !slices.Equal(v.Finals["service"], finals) {
			t.Errorf("%s: stopping at the marks changed the runs: %v, not %v", v.Name, v.Finals["service"], finals)
		}
		mean, sd := stat.MeanStdDev(finals, nil)
		const student19 = 2.093024054
		for what, pair := range map[string][2]float64{
			"mean":           {v.Mean["service"], mean},
			"sd":             {v.SD["service"], sd},
			"rmse":           {v.RMSE["service"], math.Sqrt(stat.Mean(squares, nil))},
			"interval":       {v.MeanInterval["service"][1], mean + student19*sd/math.Sqrt(20)},
			"coverage":       {v.Coverage["service"], covered / 20},
			"mean objective": {*v.MeanObjective, stat.Mean(objectives, nil)},
		} {
			if !scalar.EqualWithinAbs(pair[0], pair[1], 1e-8) {
				t.Errorf("%s: %s = %v, want %v", v.Name, what, pair[0], pair[1])
			}
		}
	}

	ipa, auto, cleared := r.Variants[0], r.Variants[1], r.Variants[2]
	if r.Origin != ClosedForm || !auto.Best || auto.Difference != nil || *auto.Biased || !*cleared.Biased || ipa.Coverage != nil {
		t.Errorf("wrong verdicts:\n%s", r)
	}
	for _, v := range []Variant{ipa, cleared} {
		if d := v.Difference; d.From != "auto" || d.In != ByRMSE || d.Interval[0] <= 0 ||
			!scalar.EqualWithinAbs(d.Value, v.RMSE["service"]-auto.RMSE["service"], 1e-12) {
			t.Errorf("%s: difference %+v within %v", v.Name, d, d.Interval)
		}
	}
}

func TestTheSameOnAnyNumberOfCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	path := write(t, threeVariants)
	one := statistics(run(t, path))
	for _, cores := range []int{2, 7} {
		runtime.GOMAXPROCS(cores)
		if many := statistics(run(t, path)); !reflect.DeepEqual(one, many) {
			t.Errorf("on one core:\n%s\non %d:\n%s", &one, cores, &many)
		}
	}
}

func TestVariantsShareJobsAndStarts(t *testing.T) {
	r := run(t, write(t, mm1+"[[variant]]\nname = 'a'\n[[variant]]\nname = 'b'"))
	if d := r.Variants[1].Difference; d.Value != 0 || *d.Interval != (Interval{}) || r.Variants[0].SD["service"] == 0 {
		t.Errorf("twins differ, or their runs do not:\n%s", r)
	}
}

func TestCurves(t *testing.T) {
	path := write(t, threeVariants)
	c, v := load(t, path).Variants[0], run(t, path).Variants[0]
	var starts []float64
	for number := range uint64(20) {
		starts = append(starts, c.Start(number)[0])
	}
	first, last := v.Curve[0], v.Curve[len(v.Curve)-1]
	if first.Jobs != 0 || first.Quantiles["service"] != quantiles(starts) {
		t.Errorf("the curve begins at %+v, not at the starts", first)
	}
	if last.Jobs != 5000 || last.RMSE["service"] != v.RMSE["service"] || last.Quantiles["service"] != quantiles(v.Finals["service"]) {
		t.Errorf("the curve ends at %+v, not at the table", last)
	}
	// With whole batches, a point is the end of a shorter comparison.
	middle := v.Curve[slices.IndexFunc(v.Curve, func(p Point) bool { return p.Jobs == 2000 })]
	if short := run(t, path, "optimizer.budget=2000").Variants[0]; middle.RMSE["service"] != short.RMSE["service"] {
		t.Errorf("after 2000 jobs the curve has %v, and a run of that length %v", middle.RMSE, short.RMSE)
	}
}

func TestCurvesKeepABoundedSample(t *testing.T) {
	v := run(t, write(t, mm1), "optimizer.budget=50", set("compare.runs", 2*maxSample)).Variants[0]
	if v.Runs != 2*maxSample || len(v.Finals["service"]) != maxSample || v.Curve[len(v.Curve)-1].RMSE["service"] != v.RMSE["service"] {
		t.Errorf("%d runs, %d kept", v.Runs, len(v.Finals["service"]))
	}
}

func TestAnInterruptLeavesWholeRounds(t *testing.T) {
	path := write(t, threeVariants)
	interruptAfter := func(tasks int) (*Result, error) {
		ctx, interrupt := context.WithCancel(t.Context())
		defer interrupt()
		return load(t, path).Run(ctx, Options{Progress: func(done, _ int) {
			if done == tasks {
				interrupt()
			}
		}})
	}
	r, err := interruptAfter(3*7 + 2)
	if err == nil || err.Error() != "interrupted after 7 of 20 runs" || !r.Interrupted {
		t.Fatalf("error %v", err)
	}
	for i, want := range run(t, path, "compare.runs=7").Variants {
		if got := r.Variants[i]; got.Runs != 7 || !reflect.DeepEqual(got.RMSE, want.RMSE) || !reflect.DeepEqual(got.Difference, want.Difference) {
			t.Errorf("%s is not as after 7 runs:\n%s", got.Name, r)
		}
	}
	for tasks, want := range map[int][]int{0: {0, 0, 0}, 2: {1, 1, 0}} {
		r, _ := interruptAfter(tasks)
		if _, err := json.Marshal(r); err != nil || !strings.Contains(r.String(), "Interrupted") ||
			!slices.EqualFunc(r.Variants, want, func(v Variant, runs int) bool { return v.Runs == runs }) {
			t.Errorf("after %d tasks (%v):\n%s", tasks, err, r)
		}
	}
}

func TestFailedRunsAreCounted(t *testing.T) {
	r, err := load(t, write(t, threeVariants)).Run(t.Context(), Options{Curves: true, Runner: editing(func(task int, o *Outcome) {
		switch {
		case task%3 == 1 && task < 3*8:
			*o = Failed(errors.New("out of luck"))
		case task == 2:
			o.Path = o.Path[1:]
		}
	})})
	if err != nil {
		t.Fatal(err)
	}
	auto := r.Variants[1]
	if auto.Runs != 12 || auto.Failed != 8 || len(auto.Failures) != few || auto.Best || r.Variants[2].Failed != 1 {
		t.Errorf("wrong counts:\n%s", r)
	}
	if err := r.Err(); err == nil || input.Is(err) || err.Error() != `9 of 60 runs failed, first run 0 of "auto": out of luck` {
		t.Errorf("error %v", err)
	}
	if text := r.String(); !strings.Contains(text, "auto failed in 8 runs") || !strings.Contains(text, "run 4: out of luck") {
		t.Errorf("the table hides them:\n%s", text)
	}
}

func TestARunWithoutAnIntervalIsAMiss(t *testing.T) {
	r, _ := load(t, write(t, mm1)).Run(t.Context(), Options{Runner: editing(func(task int, o *Outcome) {
		if o.Interval = nil; task < 5 {
			o.Interval = []Interval{{0, 1}}
		}
	})})
	if got := r.Variants[0].Coverage["service"]; got != 0.25 {
		t.Errorf("coverage %v, want 0.25", got)
	}
}

func TestWhatIsNotKnownIsLeftOut(t *testing.T) {
	r := run(t, write(t, mm1), "compare.runs=1", "optimizer.batch=9000", "optimizer.step=1/n")
	if v := r.Variants[0]; v.SD != nil || v.MeanInterval != nil || v.Biased != nil || v.MeanObjective != nil || v.RMSE == nil {
		t.Errorf("one run without a step gives %+v", v)
	}
	if len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "did not fill one batch") {
		t.Errorf("warnings %q", r.Warnings)
	}
}

func TestNamesStayText(t *testing.T) {
	r := run(t, write(t, mm1+`[[variant]]
name = "=SUM(A1),\"x\"\n\u001b[2J"`), "compare.runs=2")
	var b strings.Builder
	if err := r.WriteCSV(&b); err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(strings.NewReader(b.String())).ReadAll()
	if err != nil || len(rows) != 2 || rows[1][0] != "'"+r.Variants[0].Name {
		t.Fatalf("%v in %q", err, b.String())
	}
	if got := rows[1][slices.Index(rows[0], "rmse")]; got != number(r.Variants[0].RMSE["service"]) {
		t.Errorf("rmse %q", got)
	}
	if strings.Contains(r.String(), "\x1b") {
		t.Errorf("the table steers the terminal: %q", r.String())
	}
}
