package estimate_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/internal/study/estimate"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// In these, the one parameter is x.
const (
	byService = "[theta]\nx = { min = 0.01, max = 2, start = 0.5 }\n"
	byRate    = byService + "[queue]\nadmit = 'x'\n[objective]\nmeasure = 'wait'\n"
)

func parse(t testing.TB, text, sets string, args ...any) *problem.Problem {
	t.Helper()
	return problem.Of(configtest.Parsef(t, text, sets, args...))
}

func run(t testing.TB, c *problem.Problem) *estimate.Result {
	t.Helper()
	r, err := estimate.Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// errorsOff returns how many standard errors an interval's centre is from want.
func errorsOff(interval [2]float64, want float64) float64 {
	return math.Abs((interval[0]+interval[1])/2-want) / ((interval[1] - interval[0]) / (2 * 1.96))
}

func wantGradient(t *testing.T, r *estimate.Result, name string, want float64) {
	t.Helper()
	if interval, ok := r.Interval[name]; !ok || !(errorsOff(interval, want) <= 4) {
		t.Errorf("%s by %s is %g in %v, want %g", r.Method, name, r.Gradient[name], interval, want)
	}
}

// logOf writes so many simulated jobs of byService to a log, and returns the
// configuration that reads it.
func logOf(t *testing.T, jobs int) string {
	t.Helper()
	source, err := configtest.Parsef(t, byService, "optimizer.budget=%d", jobs).Open(0)
	if err != nil {
		t.Fatal(err)
	}
	log, now := []byte("at,work\n"), 0.0
	for block, err := source.Next(jobs); err == nil; block, err = source.Next(jobs) {
		for i, gap := range block.Gap {
			now += gap
			log = fmt.Appendf(log, "%.9f,%.9f\n", now, block.Work[i])
		}
	}
	path := filepath.Join(t.TempDir(), "log.csv")
	if err := os.WriteFile(path, log, 0o600); err != nil {
		t.Fatal(err)
	}
	return byService + fmt.Sprintf("[queue]\nsource = 'trace'\n[queue.trace]\nfile = %q\narrival = 'at'\nwork = 'work'\n", path)
}
