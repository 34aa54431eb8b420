package tuner_test

import (
	"encoding/json"
	"math"
	"strings"
	"testing"

	"github.com/thetad/thetad/internal/tuner"
)

func warns(s tuner.Status, of string) bool {
	return strings.Contains(strings.Join(s.Warnings, " "), of)
}

// Each of these ends far from its optimum, or with too narrow an interval, in many of its runs.
// A run may be lucky. One that is not must give no interval, and say why.
func TestNoRunIsConfidentlyWrong(t *testing.T) {
	const far = 0.05 // of the optimum
	for _, c := range []struct {
		reason, text string
		sets         list
	}{
		{"giant jobs", mm1, list{"queue.work={law='pareto',scv=4}", "optimizer.budget=1e5"}},
		{"giant jobs", mm1, list{"queue.work={law='pareto',scv=4}", "queue.replicas=4", "objective.target=2", "optimizer.budget=2e4"}},
		{"few bursts", tailTarget, list{"objective.threshold=20", "objective.target=2e-4", "optimizer.budget=1e5"}},
		{"few bursts", tailTarget, list{"objective.target=1e-5", "optimizer.budget=5e4"}},
		{"not settled", mm1, list{"theta.service.start=0.01", "optimizer.budget=400"}},
		{"not settled", mm1, list{"theta.service.start=0.2", "optimizer.step=0.001/n", "optimizer.budget=2e4"}},
		{"not settled", mm1, list{"optimizer.step=0.3", "optimizer.batch=10", "optimizer.budget=2e4"}},
	} {
		conf := parse(t, c.text, c.sets...)
		want, wrong := optimum(t, conf)[0], 0
		for run, end := range runMany(t, conf, 8) {
			if math.Abs(end.Recommended[0]/want-1) > far {
				wrong++
				if end.Interval != nil || !warns(end, c.reason) {
					t.Errorf("%v, run %d: θ = %v in %v, not %.3f, with the warnings %q", c.sets, run, end.Recommended, end.Interval, want, end.Warnings)
				}
			}
		}
		if wrong == 0 {
			t.Errorf("%v: every run found the optimum, so this case tests nothing", c.sets)
		}
	}
}

// The busy stations leave the second one's curvature unknown, and it ends far from its optimum.
func TestTheIntervalAllowsForANoisyHessian(t *testing.T) {
	c := parse(t, `
seed = 118
optimizer.budget = 300_000
objective.cost = "53.51/a + 0.1942/b + 2860/c + 23.88/d + 0.3169/e"
queue.station = [
	{ name = "a", scale = "a" }, { name = "b", scale = "b", servers = 2 }, { name = "c", scale = "c", servers = 16 },
	{ name = "d", scale = "d" }, { name = "e", scale = "e" },
]
[theta]
a = { min = 0.005, max = 0.95 }
b = { min = 0.01, max = 4 }
c = { min = 0.08, max = 32 }
d = { min = 0.005, max = 2 }
e = { min = 0.005, max = 2 }`)
	end, want := runMany(t, c, 1)[0], 0.413152 // the minimum of θ/(1 − θ²/4) + 0.1942/θ
	if end.Interval == nil || want < end.Interval[1][0] || want > end.Interval[1][1] {
		t.Errorf("θ = %v in %v, with the warnings %q", end.Recommended, end.Interval, end.Warnings)
	}
}

func TestSoundRunsHaveNoDoubts(t *testing.T) {
	for _, sets := range []list{
		{"optimizer.step=0.1/n"},
		{"optimizer.step=1/n", "theta.service.max=0.3"}, // θ rests on a bound
		{"optimizer.step=0.05", "optimizer.batch=50", "optimizer.average=true"},
		{"objective.measure=exceedance", "objective.threshold=30", "theta.service.max=0.3"}, // no job is ever slow
		{"queue.work={law='pareto',scv=4}", "queue.servers=16"},                             // a giant holds up nobody
	} {
		for _, end := range runMany(t, parse(t, mm1, append(sets, "optimizer.budget=5e4")...), 4) {
			if len(end.Warnings) > 0 {
				t.Errorf("%v: %q", sets, end.Warnings)
			}
		}
	}
}

func TestAnExperimentThatEndsInItsSearchSaysSo(t *testing.T) {
	for budget, want := range map[string]bool{"300": true, "50000": false} {
		c := parse(t, mm1, "gradient.method=experiment", "theta.service.start=0.02", "optimizer.budget="+budget)
		if end := runMany(t, c, 1)[0]; warns(end, "not settled") != want || want == (math.Abs(end.Recommended[0]-0.5) < 0.1) {
			t.Errorf("after %s jobs θ is %v, and the warnings are %q", budget, end.Recommended, end.Warnings)
		}
	}
}

func TestOneGiantJobIsNoHeavyTail(t *testing.T) {
	c := parse(t, mm1)
	jobs, tu := simulate(t, c, 150_000), newTuner(t, c, 0)
	jobs.Work[20_000] = 1000
	feed(t, tu, jobs)
	if s := tu.Status(); len(s.Warnings) > 0 || s.Interval == nil {
		t.Errorf("the interval is %v, and the warnings %q", s.Interval, s.Warnings)
	}
}

func TestAWrittenStepWarnsOfOverload(t *testing.T) {
	for load, want := range map[string]bool{"1": false, "2": true, "t < 40000 ? 1 : 2": true, "t < 10000 ? 2 : 1": false} {
		c := parse(t, mm1, "theta.service.min=0.7", "queue.load="+load, "optimizer.step=1/n", "optimizer.budget=1.5e5")
		if end := runMany(t, c, 1)[0]; warns(end, "faster than it is served") != want {
			t.Errorf("at the load %s, the warnings are %q", load, end.Warnings)
		}
	}
}

// State of format 1 has no detector where the step is written.
func TestAWrittenStepResumesWithoutADetector(t *testing.T) {
	c := parse(t, mm1, "theta.service={min=1.5,max=2}", "optimizer.step=1/n")
	tu := newTuner(t, c, 0)
	data, err := json.Marshal(tu)
	var fields map[string]json.RawMessage
	if err != nil || json.Unmarshal(data, &fields) != nil {
		t.Fatal(err)
	}
	fields["shifts"] = json.RawMessage("{}")
	delete(fields, "doubts")
	data, _ = json.Marshal(fields)
	if err := json.Unmarshal(data, tu); err != nil {
		t.Fatal(err)
	}
	feed(t, tu, simulate(t, c, 5000))
	if !warns(tu.Status(), "faster than it is served") {
		t.Errorf("the warnings are %q", tu.Status().Warnings)
	}
}
