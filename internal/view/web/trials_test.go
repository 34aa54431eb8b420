package web

import (
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/internal/view/chart"
)

// experiment is in a trial, under the target of a p99 of 200 ms.
func experiment(t testing.TB) *script {
	run := newScript(t, live, "gradient.method=experiment", "objective.measure=p99", "objective.target=200ms")
	return run.publish(4, func(u *client.Update) {
		u.Trial, u.Theta["speed"] = true, 3.5
		u.Measure, u.Observed, u.Target = 0.19, new(0.18), &client.Target{Limit: 0.2, State: "met"}
		u.Tried = []client.Tried{
			{Theta: client.Theta{"speed": 2}, Jobs: 50, Measure: 0.8, Objective: 2, Hurt: true},
			{Theta: client.Theta{"speed": 3}, Jobs: 100, Measure: 0.04, Objective: 3},
			{Theta: client.Theta{"speed": 3}, Jobs: 300, Measure: 0.02, Objective: 3},
			{Theta: client.Theta{"speed": 4}, Jobs: 400, Measure: 0.005, Objective: 4},
		}
	})
}

// drawn returns the X and then the Y values of each layer, by its name.
func drawn(c *chart.Chart) map[string][]float64 {
	values := map[string][]float64{}
	for _, layer := range c.Layers {
		switch l := layer.(type) {
		case chart.Dots:
			values[l.Name] = slices.Concat(l.X, l.Y)
		case chart.Line:
			values[l.Name] = slices.Concat(l.X, l.Y)
		case chart.Rule:
			values[l.Name] = []float64{l.At}
		}
	}
	return values
}

func TestTrials(t *testing.T) {
	run := experiment(t)
	costed := new(*run.subject)
	costed.Optimizer.HasTarget = false
	for _, c := range []struct {
		subject *problem.Problem
		want    map[string][]float64
	}{
		{run.subject, map[string][]float64{ // in percent
			"recommended": {3.25}, "target": {1}, "a trial": {3, 3, 4, 4, 2, 0.5},
			"hurt, off the scale": {2, headroom}, "mean of nearby trials": {2, 3, 4, 80, 2.5, 0.5},
		}},
		{costed, map[string][]float64{
			"recommended": {3.25}, "a trial": {3, 3, 4, 3, 3, 4}, "hurt, so ended early": {2, 2}, "mean of nearby trials": {2, 3, 4, 2, 3, 4},
		}},
	} {
		got := drawn(trials(c.subject, "speed", run.Current()).chart)
		for name, want := range c.want {
			if len(got) != len(c.want) || !slices.EqualFunc(got[name], want, func(a, b float64) bool { return math.Abs(a-b) < 1e-12 }) {
				t.Errorf("%q should be %v in %v", name, want, got)
			}
		}
	}
}

func TestEveryTrialIsInTheChart(t *testing.T) {
	subject := experiment(t).subject
	testkit.Check(t, func(t *rapid.T) {
		number := rapid.OneOf(rapid.Float64Range(-1e9, 1e9), rapid.SampledFrom([]float64{0, 0.01, 1}))
		subject.Optimizer.HasTarget = rapid.Bool().Draw(t, "target")
		u := client.Update{Recommended: client.Theta{"speed": number.Draw(t, "recommended")}}
		for range rapid.IntRange(1, 8).Draw(t, "trials") {
			y := number.Draw(t, "y")
			u.Tried = append(u.Tried, client.Tried{
				Theta: client.Theta{"speed": number.Draw(t, "x")}, Measure: y, Objective: y,
				Jobs: rapid.Int64Range(0, 9).Draw(t, "jobs"), Hurt: rapid.Bool().Draw(t, "hurt"),
			})
		}
		c := trials(subject, "speed", u).chart
		c.Layers = slices.DeleteFunc(c.Layers, func(l chart.Layer) bool { _, isLine := l.(chart.Line); return isLine })
		svg := string(c.SVG(chart.Size{Width: 320, Height: 200}))
		if strings.Count(svg, "<circle") != len(u.Tried) {
			t.Fatalf("%d trials were drawn as %s", len(u.Tried), svg)
		}
	})
}
