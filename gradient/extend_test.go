package gradient_test

import (
	"strings"
	"testing"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/internal/tuner"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// The toys of toy_test.go are named in a file, described, and optimized with,
// though no other code has heard of them.
func TestANewMethodAndANewMeasureNeedNoOtherChange(t *testing.T) {
	t.Cleanup(gradient.AddToys())
	const text = `
		theta.s = { min = 0.01, max = 0.95 }
		objective.cost = "0.25 / s"
		gradient.method = "toy"
		optimizer.budget = 20_000`
	for measure, optimum := range map[string]float64{
		"sojourn": 1.0 / 3, // of s/(1 − s) + 0.25/s
		"service": 0.5,     // of s + 0.25/s
	} {
		c := configtest.Parse(t, text, "objective.measure="+measure)
		described := c.Describe()
		if !strings.Contains(described, "every other job") || !strings.Contains(described, "the mean "+measure) {
			t.Errorf("the description lacks the method or the measure:\n%s", described)
		}
		var ends []float64
		for run := range uint64(10) {
			loop, err := tuner.New(problem.Of(c), run)
			if err != nil {
				t.Fatal(err)
			}
			source, err := c.Open(run)
			if err != nil {
				t.Fatal(err)
			}
			if err := loop.Run(t.Context(), source); err != nil {
				t.Fatal(err)
			}
			ends = append(ends, loop.Recommended()[0])
		}
		testkit.MeanIs(t, "the optimum for "+measure, ends, optimum)
	}
}
