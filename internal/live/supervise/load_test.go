package supervise

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/base/testkit/servicetest"
)

// A curve is a load that moves, with a mean of about 100 requests a second.
type curve struct {
	name string
	rate func(t float64) float64
}

func wave(t, period float64) float64 { return math.Sin(2 * math.Pi * t / period) }

var curves = []curve{
	{"tide", func(t float64) float64 { return 100 + 60*wave(t, 7200) }},
	// Every 50 minutes the load grows fourfold within ten, and goes again.
	{"rush", func(t float64) float64 { return 65 + 195*math.Exp(-math.Pow((math.Mod(t, 3000)-1500)/300, 2)) }},
	{"drift", func(t float64) float64 {
		return 92 * math.Exp(0.45*wave(t, 11_000)+0.3*wave(t, 2300)+0.12*wave(t, 610))
	}},
}

// underLoad returns a server whose speed is x, and x replicas, each under a curve for six hours.
func underLoad(c curve) []site {
	server := site{
		Name: "speed", Min: 0.2, Max: 16, Start: 6, Slow: 0.1, Seconds: 21600, From: 3600, Every: 5,
		Rate: c.rate, Speed: func(s *scene) float64 { return 100 * s.X },
	}
	replicas := server
	replicas.Name, replicas.Min, replicas.Max, replicas.Start, replicas.Slow = "replicas", 2, 80, 20, 1
	replicas.Startup, replicas.Settle, replicas.Dealt, replicas.Speed = 30, 30, true, func(*scene) float64 { return 20 }
	return []site{server, replicas}
}

// autoscaler returns the rule of Kubernetes' horizontal autoscaler. Every 15 s it asks for the capacity
// that would be busy for the given part of the time, unless that is within a tenth of what there is.
// It scales down only as far as it has asked for in the last five minutes.
func autoscaler(s site, utilization *float64) func(*scene, []job) float64 {
	var asked []float64
	return func(now *scene, _ []job) float64 {
		if math.Mod(now.Now, 15) != 0 {
			return now.X
		}
		x := now.Busy / 15 / *utilization
		if now.Busy = 0; s.Startup == 0 {
			x *= now.X
		}
		if math.Abs(x/now.X-1) < 0.1 {
			x = now.X
		} else if s.Startup > 0 {
			x = math.Ceil(x)
		}
		asked = numeric.KeepLast(asked, x, 20)
		return numeric.Clamp(slices.Max(asked), s.Min, s.Max)
	}
}

// inHindsight returns the outcome of the cheapest knob between safe and cheap that meets the target.
func inHindsight(s site, safe, cheap float64, with func(knob float64) func(*scene, []job) float64) (best servicetest.Outcome) {
	numeric.Bisect(cheap, safe, 7, numeric.GeometricMean, func(knob float64) bool {
		o := s.Run(1, with(knob))
		if o.Slow <= 0.01 {
			best = o
		}
		return o.Slow <= 0.01
	})
	return best
}

// This test gives the table for a moving load in docs/experiment.md.
func TestMovingLoadAccuracy(t *testing.T) {
	testkit.Long(t)
	for _, c := range testkit.Size(curves[1:2], curves) {
		for _, s := range underLoad(c) {
			t.Run(c.name+"/"+s.Name, func(t *testing.T) {
				t.Parallel()
				fixed := inHindsight(s, s.Max, s.Max/12, func(x float64) func(*scene, []job) float64 {
					if s.Startup > 0 {
						x = math.Round(x)
					}
					return func(*scene, []job) float64 { return x }
				})
				scaled := inHindsight(s, 0.3, 1, func(u float64) func(*scene, []job) float64 { return autoscaler(s, &u) })
				tuned, runs := tune(t, s, testkit.Size(3, 9))
				t.Logf("\nbest fixed: %v\nautoscaler at 50%%: %v\nautoscaler at its best: %v\nthetad: %v", fixed, s.Run(1, autoscaler(s, new(0.5))), scaled, tuned)
				changes := 240.0
				if s.Startup > 0 {
					changes = 60
				}
				if tuned.Slow > 0.011 || tuned.Bad > max(0.04, scaled.Bad) || tuned.X > 1.02*scaled.X || tuned.Changes > changes {
					t.Error("that is too far off")
				}
				for _, run := range runs {
					if len(run.warnings) > 0 {
						t.Errorf("it warns: %q", run.warnings)
					}
				}
			})
		}
	}
}

// When the load rises by half within two minutes, most slow requests come while the new replicas start.
// The rest of the time must make up for them.
func TestGustsOfLoadDoNotBreakTheTarget(t *testing.T) {
	testkit.Long(t)
	s := underLoad(curve{rate: func(t float64) float64 { return 100 * math.Exp(0.2*wave(t, 230)+0.15*wave(t, 530)) }})[1]
	scaled := inHindsight(s, 0.3, 1, func(u float64) func(*scene, []job) float64 { return autoscaler(s, &u) })
	tuned, _ := tune(t, s, 3)
	if t.Logf("\nautoscaler at its best: %v\nthetad: %v", scaled, tuned); tuned.Slow > 0.011 || tuned.X > 1.02*scaled.X {
		t.Error("that is too far off")
	}
}

// A freeze of the machine looks like a stall. The setting of the peak, two minutes before, is no measure of what the trough needs.
func TestAFreezeAtALowLoadDoesNotRaiseThePolicy(t *testing.T) {
	t.Parallel()
	s := underLoad(curve{rate: func(t float64) float64 { return 100 + 60*wave(t, 300) }})[0]
	s.Seconds, s.From, s.Every = 1200, 900, 1
	calm, _ := tune(t, s, 9)
	s.Befall = func(_ *scene, j *job) {
		if between(j.End, 800, 801.5) {
			j.End = 801.5
		}
	}
	if o, _ := tune(t, s, 9); o.X > 1.15*calm.X {
		t.Errorf("it comes to %v, and without the freeze to %v", o, calm)
	}
}

// Each new replica delays some requests. If that passed for more load, or for too few replicas, θ would run away.
func TestReplicasThatAreDealtRequestsTooSoon(t *testing.T) {
	testkit.Long(t)
	s := underLoad(curves[0])[1]
	sound, _ := tune(t, s, 3)
	s.Early, s.Settle = 5, 45
	if o, _ := tune(t, s, 3); o.X > 1.25*sound.X || o.Slow > 0.011 {
		t.Errorf("it comes to %v, and with sound replicas to %v", o, sound)
	}
}

// thetad tunes an autoscaler's target, which the load does not bear on.
func TestAboveAnAutoscalerAccuracy(t *testing.T) {
	testkit.Long(t)
	for _, c := range testkit.Size(curves[:1], curves) {
		s := underLoad(c)[1]
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			var outcomes []servicetest.Outcome
			for seed := range testkit.Size[uint64](3, 9) {
				above := newController(t, s.Config(), seed, "theta.x={min=30, max=95, start=50, resolution=1}", "objective.cost=1/x", "live.settle=5m")
				above.silent = true
				utilization := 0.5
				below := autoscaler(s, &utilization)
				outcomes = append(outcomes, s.Run(seed+1, func(now *scene, jobs []job) float64 {
					utilization = above.take(jobs) / 100
					return below(now, nil)
				}))
			}
			tuned, half := servicetest.Median(outcomes), s.Run(1, autoscaler(s, new(0.5)))
			slow := 0.011
			if c.name == "rush" {
				slow = 0.02 // the autoscaler has a cliff there, and six hours see it only seven times
			}
			if t.Logf("\nat 50%%: %v\ntuned: %v", half, tuned); tuned.Slow > slow || tuned.X > 0.9*half.X {
				t.Error("that is too far off")
			}
		})
	}
}

// The least speed for a p99 of T is λ + ln(100)/T. With T = 100 ms, that is the power 0.66 of a load between 40 and 160.
func TestThePowerIsLearnt(t *testing.T) {
	capacity := underLoad(curves[0])[0]
	capacity.Seconds = 14400
	unloaded := situation{happens: cache(3600)}.site()
	unloaded.Seconds, unloaded.From = 10800, 0
	for i, c := range []struct {
		site
		follow    string
		power, by float64
	}{{capacity, `"auto"`, 0.66, 0.15}, {unloaded, `"auto"`, 0, 0.15}, {capacity, "0.5", 0.5, 0}} {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			t.Parallel()
			_, runs := tune(t, c.site, 1, "theta.x.follow="+c.follow)
			if power := runs[0].status().Power[0]; math.Abs(power-c.power) > c.by {
				t.Errorf("the power is %.2f, want %g", power, c.power)
			}
		})
	}
}

// The estimate of the load has noise, which a power learnt from it would fall to suit.
func TestASteadyLoadTeachesNoPower(t *testing.T) {
	testkit.Long(t)
	s := underLoad(curve{rate: func(float64) float64 { return 100 }})[0]
	s.Seconds = 86400
	if _, runs := tune(t, s, 1); math.Abs(runs[0].status().Power[0]-0.8) > 0.1 {
		t.Errorf("after a day the power is %.2f", runs[0].status().Power)
	}
}

// At a utilization of 87%, slow requests come in bursts of a hundred. The least speed is λ + ln(100)/T.
func TestChanceBurstsDoNotKeepThetaHigh(t *testing.T) {
	testkit.Long(t)
	s := underLoad(curve{rate: func(float64) float64 { return 100 }})[0]
	s.Slow, s.Seconds = 0.3, 43200
	least := 1 + math.Log(100)/s.Slow/100
	if o, _ := tune(t, s, 5); o.X > 1.06*least || o.Slow > 0.01 {
		t.Errorf("it comes to %v, and %.3f is enough", o, least)
	}
}

// The first search now and then goes down to too few replicas. Their backlogs drain while a new one answers at once.
func TestABacklogAtSomeReplicasIsNotTakenForLongConnections(t *testing.T) {
	t.Parallel()
	s := underLoad(curves[1])[1]
	s.Seconds, s.From = 900, 0
	_, runs := tune(t, s, 20)
	for i, c := range runs {
		if slices.ContainsFunc(c.warnings, func(w string) bool { return strings.Contains(w, "long connections") }) {
			t.Errorf("seed %d: it warns: %q", i+1, c.warnings)
		}
	}
}
