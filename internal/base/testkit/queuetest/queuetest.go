// Package queuetest builds small queues and their jobs, for tests.
package queuetest

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/queue"
)

// Law returns a law that the test knows to be valid.
func Law(t testing.TB, kind queue.Kind, mean, scv float64) queue.Law {
	t.Helper()
	law, err := queue.NewLaw(kind, mean, scv)
	if err != nil {
		t.Fatal(err)
	}
	return law
}

// Linear returns the function offset + slope·θₚ.
func Linear(p int, offset, slope float64) queue.Func {
	return func(theta, grad []float64) float64 {
		if grad != nil {
			clear(grad)
			grad[p] = slope
		}
		return offset + slope*theta[p]
	}
}

// Take returns the next n jobs of a source, in one block.
func Take(t rapid.TB, source queue.Source, n int) (all queue.Jobs) {
	t.Helper()
	for all.Len() < n {
		jobs, err := source.Next(n - all.Len())
		if err != nil {
			t.Fatal(err)
		}
		all.Gap, all.Work = append(all.Gap, jobs.Gap...), append(all.Work, jobs.Work...)
		all.Route = append(all.Route, jobs.Route...)
	}
	return all
}
