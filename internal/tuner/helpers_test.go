package tuner_test

import (
	"fmt"
	"math"
	"runtime"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/internal/base/testkit/queuetest"
	"github.com/thetad/thetad/internal/tuner"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/queue"
)

const mm1 = `
[theta]
service = { min = 0.01, max = 0.95 }
[objective]
cost = "1 / service"
`

const admission = `
[theta]
share = { min = 0.05, max = 0.9 }
[queue]
admit = "share"
[objective]
cost = "4 * (1 - share)"
`

const pool = `
[theta]
service = { min = 0.1, max = 3.8 }
[queue]
servers = 4
[objective]
cost = "10 / service"
`

const pipeline = `
[theta]
a = { min = 0.01, max = 0.95 }
b = { min = 0.01, max = 0.95 }
c = { min = 0.01, max = 0.95 }
[[queue.station]]
name = "a"
scale = "a"
[[queue.station]]
name = "b"
scale = "b"
[[queue.station]]
name = "c"
scale = "c"
[objective]
cost = "1/a + 0.04/b + 4/c"
`

const routing = `
[theta]
a = { min = 0, max = 1 }
b = { min = 0, max = 1 }
c = { min = 0, max = 1 }
[queue]
layout = "parallel"
[[queue.station]]
name = "a"
admit = "a"
[[queue.station]]
name = "b"
admit = "b"
scale = "1 / 0.6"
[[queue.station]]
name = "c"
admit = "c"
scale = "1 / 0.4"
[[optimizer.constraint]]
sum = ["a", "b", "c"]
equals = 1
`

const tailTarget = mm1 + `
measure = "exceedance"
threshold = 2
target = 0.05
`

var parse = configtest.Parse

func newTuner(t testing.TB, c *config.Config, run uint64) *tuner.Tuner {
	t.Helper()
	tu, err := tuner.New(problem.Of(c), run)
	if err != nil {
		t.Fatal(err)
	}
	return tu
}

func runOnce(t testing.TB, c *config.Config, run uint64) (tuner.Status, error) {
	tu, err := tuner.New(problem.Of(c), run)
	if err != nil {
		return tuner.Status{}, err
	}
	jobs, err := c.Open(run)
	if err != nil {
		return tuner.Status{}, err
	}
	defer jobs.Close()
	err = tu.Run(t.Context(), jobs)
	return tu.Status(), err
}

// runMany returns the last status of each run.
func runMany(t *testing.T, c *config.Config, runs int) []tuner.Status {
	t.Helper()
	ends, cores := make([]tuner.Status, runs), runtime.GOMAXPROCS(0)
	var wg sync.WaitGroup
	for core := range cores {
		wg.Go(func() {
			for run := core; run < runs; run += cores {
				var err error
				if ends[run], err = runOnce(t, c, uint64(run)); err != nil {
					t.Errorf("run %d: %v", run, err)
					return
				}
			}
		})
	}
	if wg.Wait(); t.Failed() {
		t.FailNow()
	}
	return ends
}

// spread is how the runs' final values of one parameter lie around its optimum.
type spread struct {
	finals                      []float64
	bias, rmse, worst, coverage float64
}

func spreadOf(ends []tuner.Status, p int, optimum float64) (s spread) {
	n := float64(len(ends))
	for _, end := range ends {
		miss := end.Recommended[p] - optimum
		s.finals = append(s.finals, end.Recommended[p])
		s.bias, s.rmse, s.worst = s.bias+miss/n, s.rmse+miss*miss/n, max(s.worst, math.Abs(miss))
		if end.Interval != nil && end.Interval[p][0] <= optimum && optimum <= end.Interval[p][1] {
			s.coverage += 1 / n
		}
	}
	s.rmse = math.Sqrt(s.rmse)
	return s
}

func (s spread) String() string {
	return fmt.Sprintf("rmse %.3g, bias %.2g, worst %.2g, coverage %.3f", s.rmse, s.bias, s.worst, s.coverage)
}

func feed(t rapid.TB, tu *tuner.Tuner, jobs queue.Jobs) {
	t.Helper()
	if err := tu.Feed(jobs); err != nil {
		t.Fatal(err)
	}
}

// simulate returns the first n jobs of a configuration's traffic.
func simulate(t rapid.TB, c *config.Config, n int) queue.Jobs {
	return queuetest.Take(t, queue.NewSimulated(c.Model, c.Traffic, 1, 0), n)
}
