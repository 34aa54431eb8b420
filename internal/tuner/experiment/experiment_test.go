package experiment

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/internal/base/testkit/servicetest"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/queue"
)

// A run is an experiment with no supervisor and no guard rails.
type run struct{ *Experiment }

func newRun(t testing.TB, text string, sets ...string) run {
	t.Helper()
	p := problem.Of(configtest.Parse(t, text, sets...))
	e, err := New(p, 0, new(observed.NewMeter(p)))
	if err != nil {
		t.Fatal(err)
	}
	return run{e}
}

// take is a [servicetest.Tuner].
func (r run) take(jobs []servicetest.Job) float64 {
	for _, j := range jobs {
		sojourn := j.End - j.Arrival
		o := observed.Job{
			Theta: []float64{j.Theta}, From: queue.Time{}.Add(j.Arrival), To: queue.Time{}.Add(j.End),
			Sojourn: sojourn, Wait: sojourn, Failed: j.Failed, Count: 1,
		}
		r.Add(&o, new(r.meter.Add(&o)))
	}
	return r.Setting()[0]
}

// medianEnd returns the median of five runs' last θ.
func medianEnd(t *testing.T, c servicetest.Case, text string, jobs int, sets ...string) float64 {
	var ends []float64
	for seed := range uint64(5) {
		r := newRun(t, text, sets...)
		servicetest.NewLoop(c, seed, r.take).Run(jobs)
		ends = append(ends, r.Recommended()[0])
	}
	return servicetest.Quantile(ends, 0.5)
}

func TestTheLawsFindTheBestSetting(t *testing.T) {
	for _, c := range slices.Concat(servicetest.Standard[:6], servicetest.Further) {
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			// Near its least, a parabola is flat, so θ is known less well there than at a target.
			if x := medianEnd(t, c, c.Config(false), 60_000); math.Abs(math.Log(x/c.Best)) > 0.3 {
				t.Errorf("under a cost θ is %.3g, want %g", x, c.Best)
			}
			if c.Least == 0 {
				return
			}
			by := 0.1
			if c.Resolution > 0 || c.Name == servicetest.Cache.Name {
				by = 0.5
			}
			if x := medianEnd(t, c, c.Config(true), 60_000); math.Abs(math.Log(x/c.Least)) > by {
				t.Errorf("under a target θ is %.3g, want %g", x, c.Least)
			}
		})
	}
}

// A backlog grows with each trial that it takes to get out. With short strides, the jobs pay four times as much.
func TestASearchLeavesAnOverloadSoon(t *testing.T) {
	t.Parallel()
	c := servicetest.Plain
	c.Min, c.Start = c.Overloaded, c.Overloaded
	var paid []float64
	for seed := range uint64(15) {
		paid = append(paid, servicetest.NewLoop(c, seed, newRun(t, c.Config(false)).take).Run(10_000).Objective)
	}
	if servicetest.Quantile(paid, 0.5) > 0.8 {
		t.Errorf("the first 10,000 jobs pay %.2g", paid)
	}
}

// The mean sojourn of M/M/1 is 0.01/(x − 1), and the share above T is exp(−100·(x − 1)·T).
func TestEveryKindOfTargetIsMet(t *testing.T) {
	t.Parallel()
	for objective, want := range map[string]float64{
		`{measure="sojourn", target=0.02, cost="x"}`: 1.5,
		`{measure="p50", target=0.01, cost="x"}`:     1 + math.Ln2,
		`{measure="p90", target=0.05, cost="x"}`:     1 + math.Log(10)/5,
		`{measure="p99.9", target=0.1, cost="x"}`:    1 + math.Log(1000)/10,
	} {
		c := servicetest.Plain
		if x := medianEnd(t, c, c.Config(true), 200_000, "objective="+objective); math.Abs(x/want-1) > 0.1 {
			t.Errorf("for %s θ is %.3g, want %.3g", objective, x, want)
		}
	}
}

// A pool that is too large misses its target, and the dearer way is the wrong one.
func TestATargetIsFoundWhereMoreIsSlower(t *testing.T) {
	t.Parallel()
	c := servicetest.Thrash
	for _, cost := range []string{"x", "0"} {
		r := newRun(t, c.Config(false), `objective={measure="sojourn", target=0.13, cost="`+cost+`"}`)
		loop := servicetest.NewLoop(c, 1, r.take)
		loop.Run(200_000)
		if paid := loop.Run(100_000); paid.Objective > 0.13*1.05 {
			t.Errorf("at the cost %s the mean sojourn is %.3g, at a mean θ of %.3g", cost, paid.Objective, paid.Theta)
		}
	}
}

// Sides must overrule the cost there, and short ones take long to be heard.
func TestTheWayAgainstTheCostIsFoundSoon(t *testing.T) {
	t.Parallel()
	c, missed := servicetest.Thrash, 0
	for seed := range uint64(15) {
		loop := servicetest.NewLoop(c, seed, newRun(t, c.Config(false), `objective={measure="sojourn", target=0.13, cost="x"}`).take)
		if loop.Run(80_000); loop.Run(20_000).Objective > 0.13*1.05 {
			missed++
		}
	}
	if missed > 7 {
		t.Errorf("after 80,000 jobs, %d of 15 runs miss the target", missed)
	}
}

// The work in hand is no promise. Without it, a run goes on from its policy with no new search.
func TestWorkOfAnotherRevisionIsDropped(t *testing.T) {
	for _, target := range []bool{false, true} {
		c := servicetest.Plain
		first, second := newRun(t, c.Config(target)), newRun(t, c.Config(target))
		loop := servicetest.NewLoop(c, 1, first.take)
		loop.Run(30_000)
		data, err := first.MarshalJSON()
		if err == nil {
			err = second.UnmarshalJSON(bytes.Replace(data, []byte(`"revision":1,"work":{`), []byte(`"revision":99,"work":{"law":7,`), 1))
		}
		if err != nil {
			t.Fatal(err)
		}
		was, is := first.Status(), second.Status()
		loop.Tuner = second.take
		if paid := loop.Run(3000); is.Phase != Following || is.N != was.N || len(is.Tried) != len(was.Tried) || math.Abs(paid.Theta/first.Recommended()[0]-1) > 0.1 {
			t.Errorf("%+v became %+v, and then θ was %g", was, is, paid.Theta)
		}
	}
}
