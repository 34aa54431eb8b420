package experiment

import (
	"testing"

	"github.com/thetad/thetad/internal/tuner/observed"
)

func TestTrialEndings(t *testing.T) {
	// Jobs end every 10 ms, and job i takes sojourn(i).
	steady := func(float64) float64 { return 0.02 }
	for name, c := range map[string]struct {
		plan    plan
		sojourn func(i float64) float64
		failed  float64
		want    ending
		after   float64 // jobs
		mean    float64 // of those measured; 0 is any
	}{
		"steady":              {plan{Length: 200}, steady, 0, complete, 220, 0.02},
		"of a written length": {plan{Length: 200, Exact: true}, steady, 0, complete, 200, 0.02},
		"a growing backlog":   {plan{Length: 200}, func(i float64) float64 { return 0.004 * i }, 0, overloaded, 420, 0},
		"failures":            {plan{Length: 200}, steady, 1, overloaded, 220, 0},
		"a draining backlog":  {plan{Length: 200}, func(i float64) float64 { return max(1-0.01*i, 0.02) }, 0, complete, 320, 0.02},
		"long sojourns":       {plan{Length: 200}, func(float64) float64 { return 1 }, 0, complete, 820, 1},
		"harm":                {plan{Length: 200, Limit: harmLimit{0.01, 0.095}}, steady, 0, hurt, 10, 0.02},
	} {
		trial, got, jobs := trial{plan: c.plan}, running, 0.0
		for ; got == running && jobs < 10_000; jobs++ {
			s := c.sojourn(jobs)
			trial.add(&stretch{observed.Tally{Jobs: 1, Failed: c.failed, Value: s, Sojourn: s, Squares: s * s}, 0.01})
			got = trial.look(true)
		}
		if mean := trial.measured(got).Measure(); got != c.want || jobs != c.after || c.mean > 0 && (mean < 0.999*c.mean || mean > 1.001*c.mean) {
			t.Errorf("%s: %q after %g jobs with a mean of %g, want %q after %g", name, got, jobs, mean, c.want, c.after)
		}
	}
}
