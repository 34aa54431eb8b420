package whatif_test

import (
	"testing"

	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/internal/study/exact"
	"github.com/thetad/thetad/internal/study/whatif"
	"github.com/thetad/thetad/internal/tuner/problem"
)

const (
	single = "[theta]\nx = { min = 0.1, max = 0.9, start = 0.5 }\n"
	series = single + `y = { min = 0.01, max = 0.9, start = 0.2 }
[[queue.station]]
scale = "x"
[[queue.station]]
scale = "y"
[objective]
cost = "1/x + 0.04/y"
`
	routing = `[theta]
a = { min = 0, max = 1, start = 0.4 }
b = { min = 0, max = 1, start = 0.3 }
c = { min = 0, max = 1, start = 0.3 }
[queue]
layout = "parallel"
station = [{ admit = "a" }, { admit = "b", scale = "1/0.6" }, { admit = "c", scale = "1/0.4" }]
[[optimizer.constraint]]
sum = ["a", "b", "c"]
equals = 1
`
)

func parse(t testing.TB, text, sets string, args ...any) *problem.Problem {
	t.Helper()
	return problem.Of(configtest.Parsef(t, text, sets, args...))
}

func run(t testing.TB, c *problem.Problem) *whatif.Result {
	t.Helper()
	r, err := whatif.Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func vector(c *problem.Problem, byName map[string]float64) (theta []float64) {
	for _, name := range c.Names() {
		theta = append(theta, byName[name])
	}
	return theta
}

// steady returns the exact steady-state measure at a point, and its derivative by the point's axis.
func steady(t testing.TB, c *problem.Problem, p whatif.Point) (measure, derivative float64) {
	t.Helper()
	at := func(offset float64) float64 {
		theta := vector(c, p.Theta)
		for i, name := range c.Names() {
			if name == p.Axis {
				theta[i] += offset
			}
		}
		measure, ok := exact.Measure(c, theta)
		if !ok {
			t.Fatal("there is no closed form")
		}
		return measure
	}
	return at(0), (at(1e-6) - at(-1e-6)) / 2e-6
}

// finite returns the exact mean sojourn of the first jobs of an empty M/M/1 queue
// with arrival rate 1, and its derivative. It follows the law of the number of jobs
// that an arrival finds: each of them is done before the next arrival with chance
// 1/(1 + θ).
func finite(jobs int, θ float64) (sojourn, derivative float64) {
	at := func(θ float64) (sum float64) {
		found := []float64{1}
		for range jobs {
			next := make([]float64, len(found)+1)
			for k, chance := range found {
				sum += chance * float64(k+1) * θ
				for left := k + 1; left > 0; left-- {
					next[left] += chance * θ / (1 + θ)
					chance /= 1 + θ
				}
				next[0] += chance
			}
			found = next
		}
		return sum / float64(jobs)
	}
	return at(θ), (at(θ+1e-6) - at(θ-1e-6)) / 2e-6
}

// within reports whether x is in an interval that is widened so many times.
func within(x float64, interval [2]float64, times float64) bool {
	centre, margin := (interval[0]+interval[1])/2, (interval[1]-interval[0])/2*times
	return x >= centre-margin && x <= centre+margin
}
