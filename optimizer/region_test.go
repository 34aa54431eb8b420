package optimizer_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/optimizer"
)

// x is the nearest point to y if and only if no point of the region lies at an
// acute angle from it.
func TestProjectionIsTheNearestPoint(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		d := rapid.IntRange(1, 6).Draw(r, "parameters")
		vector := func(lo, hi float64) []float64 {
			return rapid.SliceOfN(rapid.Float64Range(lo, hi), d, d).Draw(r, "vector")
		}
		region, inside := box(d, 0, 1), vector(0.01, 0.99)
		for range rapid.IntRange(0, 3).Draw(r, "constraints") {
			c := optimizer.Constraint{Equal: rapid.Bool().Draw(r, "equal")}
			c.Sum = rapid.SliceOfNDistinct(rapid.IntRange(0, d-1), 1, d, rapid.ID).Draw(r, "sum")
			for _, p := range c.Sum {
				c.Bound += inside[p]
			}
			region.Constraints = append(region.Constraints, c)
		}
		if err := region.Check(); err != nil {
			r.Fatal(err)
		}
		y, ease, other := vector(-3, 3), vector(0.2, 5), vector(-1, 2)
		x := slices.Clone(y)
		region.ProjectScaled(x, ease)
		region.Project(other)
		for _, z := range [][]float64{inside, other} {
			angle := 0.0
			for p := range x {
				angle += (y[p] - x[p]) * (z[p] - x[p]) / ease[p]
			}
			if !region.Contains(x) || angle > 1e-9 {
				r.Fatalf("%v went to %v, but the way to %v is better by %g", y, x, z, angle)
			}
		}
	})
}

func TestSharesSumToOneFromAnyDistance(t *testing.T) {
	region := box(3, 0, 1)
	region.Constraints = []optimizer.Constraint{{Sum: []int{0, 1, 2}, Bound: 1, Equal: true}}
	testkit.Check(t, func(r *rapid.T) {
		x := rapid.SliceOfN(rapid.Float64Range(-1e15, 1e15), 3, 3).Draw(r, "point")
		if region.Project(x); math.Abs(floats.Sum(x)-1) > 1e-12 {
			r.Fatalf("got %v", x)
		}
	})
}

func TestCheckFindsAnEmptyRegion(t *testing.T) {
	for _, constraints := range [][]optimizer.Constraint{
		{{Sum: []int{0, 1}, Bound: 2.5, Equal: true}},
		{{Sum: []int{0, 1}, Bound: -0.1}},
		{{Sum: []int{0, 1}, Bound: 0.5}, {Sum: []int{1, 2}, Bound: 1.8, Equal: true}},
	} {
		region := box(3, 0, 1)
		if region.Constraints = constraints; !errors.Is(region.Check(), optimizer.ErrEmpty) {
			t.Errorf("%v: %v", constraints, region.Check())
		}
	}
}
