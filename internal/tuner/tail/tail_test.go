package tail_test

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/tuner/tail"
	"github.com/thetad/thetad/queue"
)

// The quantiles of a law stand for a sample with no noise.
func TestHeavy(t *testing.T) {
	pareto := func(α float64) func(float64) float64 { return func(u float64) float64 { return math.Pow(u, -1/α) } }
	one, pool := queue.Terms{Servers: 1, Scale: 1}, queue.Terms{Servers: 8, Scale: 1}
	for _, c := range []struct {
		name     string
		quantile func(float64) float64
		terms    queue.Terms
		measure  gradient.Measure
		want     bool
	}{
		{"exponential", func(u float64) float64 { return -math.Log(u) }, one, gradient.Sojourn, false},
		{"constant", func(float64) float64 { return 1 }, one, gradient.Sojourn, false},
		{"two classes", func(u float64) float64 { return 1 + 99*math.Floor(1.0005-u) }, one, gradient.Sojourn, false},
		{"α = 2.5", pareto(2.5), one, gradient.Sojourn, true},
		{"α = 5", pareto(5), one, gradient.Sojourn, false},
		{"α = 2.5, for a share", pareto(2.5), one, gradient.Exceedance, false},
		{"α = 1.3, for a share", pareto(1.3), one, gradient.Exceedance, true},
		{"α = 2.5, with spare servers", pareto(2.5), pool, gradient.Sojourn, false},
		{"α = 1.3, with spare servers", pareto(1.3), pool, gradient.Sojourn, true},
		{"α = 2.5, dwarfed by an overhead", pareto(2.5), queue.Terms{Servers: 1, Scale: 1, Overhead: 1000}, gradient.Sojourn, false},
	} {
		const jobs = 100_000
		var largest tail.Largest
		for i := range jobs {
			largest.Add(c.quantile((float64(i) + 0.5) / jobs))
		}
		if got := largest.Heavy(&c.terms, 0.5, c.measure); got != c.want {
			t.Errorf("%s: heavy is %t", c.name, got)
		}
	}
}

func TestTheLargestAreKept(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		var largest tail.Largest
		var all []float32
		for _, work := range slices.Concat(rapid.SliceOfN(rapid.SliceOf(rapid.Float64Range(1, 1e6)), 0, 100).Draw(r, "work")...) {
			largest.Add(work)
			all = append(all, float32(work))
		}
		slices.Sort(all)
		if want := all[max(len(all)-65, 0):]; !slices.Equal(largest.Work, want) || largest.Jobs != int64(len(all)) {
			r.Fatalf("kept %v of %d, want %v of %d", largest.Work, largest.Jobs, want, len(all))
		}
	})
}
