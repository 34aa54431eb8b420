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
