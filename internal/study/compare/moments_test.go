package compare

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/stat"
	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/tuner/problem"
)

func TestAPairIsStudentsPairedInterval(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		var p pair
		differences := make([]float64, rapid.IntRange(2, 50).Draw(t, "runs"))
		for i := range differences {
			a, b := rapid.Float64Range(-10, 10).Draw(t, "a"), rapid.Float64Range(-10, 10).Draw(t, "b")
			p.add(a, b)
			differences[i] = a - b
		}
		mean, sd := stat.MeanStdDev(differences, nil)
		got, want := *p.difference(ByMeanObjective).Interval, student(mean, sd, p.a.N, miss)
		if !scalar.EqualWithinAbs(got[0], want[0], 1e-5) || !scalar.EqualWithinAbs(got[1], want[1], 1e-5) {
			t.Fatalf("%v, want %v", got, want)
		}
	})
}

func TestTheIntervalOfADifferenceInErrorCovers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	hits := make([]float64, 2000)
	for i := range hits {
		var p pair
		for range 200 { // errors with an rmse of 5 and of 2, correlated
			shared, own := random.NormFloat64(), random.NormFloat64()
			p.add(square(4*shared+3*own), square(2*shared))
		}
		if in := p.difference(ByRMSE).Interval; in[0] <= 3 && 3 <= in[1] {
			hits[i] = 1
		}
	}
	testkit.MeanIs(t, "coverage", hits, 0.95)
}

func TestMarksServeBothKindsOfAxis(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		budget := rapid.Int64Range(1, math.MaxInt64).Draw(t, "budget")
		m := marks(&problem.Problem{Budget: budget})
		if m[0] != 0 || m[len(m)-1] != budget || !slices.IsSorted(m) || len(m) > 250 {
			t.Fatalf("marks %v", m)
		}
		for i := 1; i < len(m); i++ {
			if step := m[i] - m[i-1]; step < 1 || step > budget/50+1 || m[i] > 100 && step > m[i-1]/3 {
				t.Fatalf("a step from %d to %d in %v", m[i-1], m[i], m)
			}
		}
	})
}
