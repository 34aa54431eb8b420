package config_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/thetad/thetad/internal/base/testkit"
)

// A uniform start has known moments: on a simplex, each coordinate is Beta(1, k).
func TestStartIsUniform(t *testing.T) {
	const tetrahedron = "[{sum=['a', 'b', 'c'], at_most=1}]"
	for name, c := range map[string]struct {
		sets         []string
		mean, square float64 // of a
	}{
		"box":           {[]string{"optimizer.constraint=[]"}, 1.0 / 2, 1.0 / 3},
		"triangle":      {nil, 1.0 / 3, 1.0 / 6},
		"tetrahedron":   {[]string{"optimizer.constraint=" + tetrahedron}, 1.0 / 4, 1.0 / 10},
		"given c":       {[]string{"theta.c.start=0.5"}, 1.0 / 4, 1.0 / 12},
		"a is free":     {[]string{"optimizer.constraint.0.sum=['b', 'c']"}, 1.0 / 2, 1.0 / 3},
		"two planes":    {[]string{"optimizer.constraint=[{sum=['a', 'b'], equals=1}, {sum=['b', 'c'], equals=1}]"}, 1.0 / 2, 1.0 / 3},
		"a thin corner": {[]string{"optimizer.constraint=[{sum=['a', 'b', 'c'], at_most=1e-3}]"}, 1e-3 / 4, 1e-6 / 10},
	} {
		cfg := parse(t, routing, append(c.sets, "queue={scale='a + b + c'}")...)
		var values, squares []float64
		for run := range uint64(1500) {
			theta := cfg.Start(run)
			if !cfg.Optimizer.Region.Contains(theta) || math.Min(theta[0], math.Min(theta[1], theta[2])) <= 0 {
				t.Fatalf("%s: run %d starts at %v", name, run, theta)
			}
			values, squares = append(values, theta[0]), append(squares, theta[0]*theta[0])
		}
		testkit.MeanIs(t, fmt.Sprint(name, ": a"), values, c.mean)
		testkit.MeanIs(t, fmt.Sprint(name, ": a²"), squares, c.square)
	}
}

func TestGivenStartIsKeptExactly(t *testing.T) {
	c := parse(t, routing, "theta.a.start=0.7", "theta.b.start=0.2", "theta.c.start=0.1")
	same(t, "start", c.Start(4), []float64{0.7, 0.2, 0.1})
}
