package supervise

import (
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/base/testkit/servicetest"
)

// methods are the ways to tune a situation's server. Its work is exponential, so replay's model is true.
var methods = map[string][]string{
	"an experiment under a target": nil,
	"an experiment under a cost":   {`objective={cost="0.02 * x"}`},
	"replay under a target":        {"gradient.method=auto", "queue.scale=1/x", "live.lateness=1s"},
}

func eachMethod(t *testing.T, test func(t *testing.T, sets []string)) {
	for name, sets := range methods {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, sets)
		})
	}
}

func TestEveryMethodKeepsAwayFromAMemoryLimit(t *testing.T) {
	eachMethod(t, func(t *testing.T, sets []string) {
		s := situation{happens: memoryLimit(1.2, 30)}.site()
		s.Speed = func(s *scene) float64 { return 200 * s.X }
		o, runs := tune(t, s, 1, sets...)
		if t.Log(o); o.Kills > 4 || o.X > 1.6 || !strings.Contains(strings.Join(runs[0].reasons, "\n"), "after failures below that") {
			t.Errorf("it comes to %v, with the reasons %q", o, runs[0].reasons)
		}
	})
}

func TestNoMethodPaysForErrors(t *testing.T) {
	eachMethod(t, func(t *testing.T, sets []string) {
		o, runs := tune(t, situation{happens: failing(0.04)}.site(), 1, sets...)
		if t.Log(o); o.X > 1.4 || o.Slow > 0.055 {
			t.Errorf("it comes to %v, with the warnings %q", o, runs[0].warnings)
		}
	})
}

// When θ is given back, latency leaps as it does in a surge. The θ that did not help is no peak to return to.
func TestWhatWasRaisedInVainStaysGivenBack(t *testing.T) {
	t.Parallel()
	s := situation{happens: failing(0.015)}.site()
	for seed := range uint64(8) {
		c := newController(t, s.Config(), seed+1)
		c.silent = true
		var given, rise float64
		s.Run(seed+1, func(_ *scene, jobs []job) float64 {
			found := c.Target.Found
			x := c.take(jobs)
			switch {
			case c.Target.Floor == 0:
			case c.Target.Found != found:
				given = x
			case between(c.Now-found, 20, 60):
				rise = max(rise, x/given)
			}
			return x
		})
		if rise == 0 || rise > 1.5 {
			t.Errorf("seed %d: in the minute after a verdict θ is %.2f times what it went back to", seed+1, rise)
		}
	}
}

// After a release the process needs more memory than it has had for an hour, so no setting on probation is safe.
func TestACrashLoopIsEnded(t *testing.T) {
	t.Parallel()
	s := situation{happens: memoryLimit(1.1, 10)}.site()
	kills := s.Kills
	// θ later finds the limit once more. One kill is 20 s of failures, so an hour is judged, and not a part of it.
	s.Seconds, s.From, s.Speed = 8100, 4500, func(s *scene) float64 { return 200 * s.X }
	s.Kills = func(s *scene) float64 {
		if s.Now < 3600 {
			s.Since = s.Now
			return 0
		}
		return kills(s)
	}
	if o, _ := tune(t, s, 3); o.Kills > 15 || o.Slow > 0.011 || o.X > 2 {
		t.Errorf("it comes to %v", o)
	}
}

func TestOutagesAreNotPaidForAfterwards(t *testing.T) {
	for name, down := range map[string]func(t float64) bool{
		"a minute":     func(t float64) bool { return between(t, 1200, 1260) },
		"half an hour": func(t float64) bool { return between(t, 1200, 3000) },
		"on and off":   func(t float64) bool { return between(t, 1200, 3000) && math.Mod(t, 60) < 20 },
	} {
		t.Run(name, func(t *testing.T) {
			eachMethod(t, func(t *testing.T, sets []string) {
				s := situation{happens: func(s *site) { s.Seconds, s.From = 4800, 3600 }}.site()
				s.Kills = func(s *scene) float64 {
					if down(s.Now) {
						return 2
					}
					return 0
				}
				o, runs := tune(t, s, 1, sets...)
				if t.Log(o); o.X > 1.25 || o.Slow > 0.012 || len(runs[0].status().Warnings) > 0 {
					t.Errorf("it comes to %v, with the warnings %q", o, runs[0].status().Warnings)
				}
			})
		})
	}
}

func TestAFenceIsExplainedByTheTimeOfDay(t *testing.T) {
	c := newController(t, situations[0].site().Config(), 1)
	const noon = 1_800_014_400 // UTC
	c.take([]servicetest.Job{{Arrival: noon - 1, End: noon, Theta: 1}})
	c.fenceOff([]float64{1}, []float64{0.5}, failures)
	c.theta = []float64{0.63}
	if reason := c.status().Reason; !strings.HasPrefix(reason, "x kept at or above 0.63 until ") || !strings.HasSuffix(reason, "after failures below that") {
		t.Error(reason)
	}
}

func TestSteeringChangesNothing(t *testing.T) {
	eachMethod(t, func(t *testing.T, sets []string) {
		s := situation{happens: badRelease(3)}.site()
		s.Seconds = 1600
		_, runs := tune(t, s, 1, sets...)
		c := runs[0]
		before, _ := c.MarshalJSON()
		first, second := c.Steer(c.rails, c.theta), c.Steer(c.rails, c.theta)
		if after, _ := c.MarshalJSON(); !slices.Equal(first, second) || string(before) != string(after) {
			t.Errorf("θ is %v and then %v, or the state has changed", first, second)
		}
	})
}

// Whatever jobs come, θ keeps its bounds, and the state can be stored and read.
func TestNoJobsSpoilTheState(t *testing.T) {
	t.Parallel()
	testkit.Check(t, func(rt *rapid.T) {
		sets := methods[rapid.SampledFrom(slices.Sorted(maps.Keys(methods))[:2]).Draw(rt, "method")]
		text := situations[0].site().Config()
		c, now := newController(t, text, 1, sets...), 0.0
		for range 12 {
			gap := rapid.SampledFrom([]float64{0, 1e-9, 0.01, 0.01, 30, -1}).Draw(rt, "gap")
			sojourn := rapid.SampledFrom([]float64{0, 1e-9, 0.01, 0.01, 1, 1e5}).Draw(rt, "sojourn")
			failed, factor := rapid.Bool().Draw(rt, "failed"), rapid.SampledFrom([]float64{1, 1, 1, 0, 100}).Draw(rt, "θ over the published")
			for range rapid.IntRange(1, 8).Draw(rt, "reports") {
				jobs := make([]job, 100)
				for i := range jobs {
					now += gap
					jobs[i] = job{Arrival: now - sojourn, End: now, Theta: factor * c.theta[0], Failed: failed}
				}
				if c.take(jobs); c.rails.Check(c.theta) != nil {
					rt.Fatalf("θ is %v", c.theta)
				}
			}
			fresh := newController(t, text, 1, sets...)
			learnt, err1 := c.tuner.MarshalJSON()
			state, err2 := c.MarshalJSON()
			if err := errors.Join(err1, err2, fresh.tuner.UnmarshalJSON(learnt), fresh.UnmarshalJSON(state)); err != nil {
				rt.Fatal(err)
			}
		}
	})
}
