package config

import (
	"math"
	"strings"
	"testing"
)

const byTrials = `
theta.pool = { min = 0, max = 64, start = 8, resolution = 1 }
queue.source = "live"
gradient.method = "experiment"
`

func TestAPercentileIsAnExceedance(t *testing.T) {
	c, err := Parse("a.toml", []byte(byTrials), "objective.measure=p99.9", "objective.target=200ms", "objective.failure=10s")
	if err != nil {
		t.Fatal(err)
	}
	if c.MeasureName() != "p99.9" || c.MethodName() != "experiment" || c.Gradient.Threshold != 0.2 ||
		math.Abs(c.Optimizer.Target-0.001) > 1e-15 || c.Failure != 10 || len(c.Warnings) > 0 {
		t.Errorf("%+v", c)
	}
}

func TestWhatAnExperimentRefuses(t *testing.T) {
	for sets, want := range map[string]string{
		"objective.measure=p99":                       "a percentile needs a target",
		"objective.measure=p100 objective.target=1":   "above 0 and below 100",
		"objective.measure=p99 objective.target=soon": "not a length of time",
		"objective.measure=zero-wait":                 "fdc",
		"queue.source=trace":                          "the jobs of a log are over",
	} {
		if _, err := Parse("a.toml", []byte(byTrials), strings.Fields(sets)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", sets, err)
		}
	}
}
