package guard

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/optimizer"
)

func rails(constraints []optimizer.Constraint, parameters ...config.Parameter) Rails {
	r := Rails{problem.Grid{Parameters: parameters, Region: optimizer.Region{Constraints: constraints}}}
	for _, p := range parameters {
		r.Region.Min, r.Region.Max = append(r.Region.Min, p.Min), append(r.Region.Max, p.Max)
	}
	return r
}

func TestSteps(t *testing.T) {
	r := rails(nil, config.Parameter{Min: 0.05, Max: 0.95, MaxRise: 0.25, MaxFall: 0.1, Resolution: 0.1})
	theta, path := r.Fit([]float64{0.33}), []float64{}
	for _, goal := range []float64{0.95, 0.95, 0.95, 0.95, 0.05, 0.05, 0.64, 0.62} {
		theta = r.Step(theta, []float64{goal}, nil)
		path = append(path, theta[0])
	}
	if want := []float64{0.5, 0.7, 0.9, 0.9, 0.8, 0.7, 0.7, 0.6}; !slices.Equal(path, want) {
		t.Errorf("θ went %v, want %v", path, want)
	}
}

func TestNoFlappingBetweenGridPoints(t *testing.T) {
	r, random := rails(nil, config.Parameter{Max: 1, Resolution: 0.1}), rand.New(rand.NewPCG(1, 1))
	for _, noise := range []float64{0.005, 0.012} {
		theta, moves := []float64{0.5}, 0
		for range 1000 {
			goal := 0.55 + noise*random.NormFloat64()
			next := r.Step(theta, []float64{goal}, [][2]float64{{goal - 7*noise, goal + 7*noise}})
			if !slices.Equal(next, theta) {
				moves++
			}
			theta = next
		}
		if moves > 1 {
			t.Errorf("with noise %g, θ moved %d times", noise, moves)
		}
	}
}

func TestEveryStepKeepsEveryRail(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(2, 4).Draw(t, "parameters")
		parameters, sum, goal := make([]config.Parameter, n), make([]int, n), make([]float64, n)
		for i := range parameters {
			rail := rapid.SampledFrom([]float64{0, 0.05, 0.07, 0.3})
			parameters[i] = config.Parameter{
				Min: 0.013, Max: 0.9, MaxRise: rail.Draw(t, "rise"), MaxFall: rail.Draw(t, "fall"),
				Resolution: rapid.SampledFrom([]float64{0, 0.01, 0.05}).Draw(t, "resolution"),
			}
			sum[i], goal[i] = i, rapid.Float64Range(0, 1).Draw(t, "goal")
		}
		r := rails([]optimizer.Constraint{{Sum: sum, Bound: 1, Equal: rapid.Bool().Draw(t, "equal")}}, parameters...)
		r.Region.Project(goal)
		theta := r.Fit(slices.Repeat([]float64{0.5}, n))
		for range 40 {
			next := r.Step(theta, goal, nil)
			if err := r.Check(next); err != nil {
				t.Fatalf("%v to %v: %v", theta, next, err)
			}
			for i, p := range parameters {
				if rise := next[i] - theta[i]; p.MaxRise > 0 && rise > p.MaxRise+1e-9 || p.MaxFall > 0 && -rise > p.MaxFall+1e-9 {
					t.Fatalf("%v to %v is too far for %+v", theta, next, p)
				}
			}
			theta = next
		}
		// Each of the others may be a grid step off, and one has to make up for them.
		for i := range theta {
			if math.Abs(theta[i]-goal[i]) > float64(n)*0.05 {
				t.Fatalf("θ is stuck at %v on the way to %v", theta, goal)
			}
		}
	})
}

func TestTheRegionOutranksAGridThatMissesIt(t *testing.T) {
	p := config.Parameter{Max: 1, Resolution: 0.3}
	r := rails([]optimizer.Constraint{{Sum: []int{0, 1}, Bound: 1, Equal: true}}, p, p)
	if theta := r.Fit([]float64{0.9, 0.9}); !r.Region.Contains(theta) {
		t.Errorf("%v does not sum to 1", theta)
	}
}
