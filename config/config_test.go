package config_test

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/queue"
	"github.com/thetad/thetad/queue/trace"
)

const mm1 = `[theta]
service = { min = 0.01, max = 0.95, start = 0.9 }
[objective]
cost = "1 / service"
`

const routing = `[theta]
a = { min = 0, max = 1 }
b = { min = 0, max = 1 }
c = { min = 0, max = 1 }
[queue]
layout = "parallel"
[[queue.station]]
name = "fast"
admit = "a"
[[queue.station]]
name = "middling"
admit = "b"
work = { law = "gamma", mean = 1.5, scv = 0.5 }
[[queue.station]]
name = "slow"
admit = "c"
scale = 2.5
servers = 2
overhead = 0.1
[[optimizer.constraint]]
sum = ["a", "b", "c"]
equals = 1
`

func parse(t *testing.T, text string, sets ...string) *config.Config {
	t.Helper()
	c, err := config.Parse("q.toml", []byte(text), sets...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func save(t *testing.T, folder, name, text string) string {
	t.Helper()
	path := filepath.Join(folder, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// drain returns the gaps and work of a run.
func drain(t *testing.T, c *config.Config, run uint64) (all queue.Jobs) {
	t.Helper()
	jobs, err := c.Open(run)
	if err != nil {
		t.Fatal(err)
	}
	defer jobs.Close()
	for {
		block, err := jobs.Next(300)
		if errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		all.Gap, all.Work = append(all.Gap, block.Gap...), append(all.Work, block.Work...)
	}
}

func TestDefaults(t *testing.T) {
	c, err := config.Parse("some/My queue.v2.toml", []byte("theta.x = { min = 0, max = 1 }"))
	if err != nil {
		t.Fatal(err)
	}
	same(t, "names", []string{c.Name, c.Variant, string(c.Source)}, []string{"My-queue-v2", "My-queue-v2", "simulated"})
	same(t, "seed", c.Seed, 1)
	same(t, "terms", c.Model.At([]float64{0.3}).Stations[0].Scale, 0.3)
	same(t, "live", c.Live, config.Live{Interval: time.Second, Lateness: 5 * time.Second})
	same(t, "nats", c.NATS, config.NATS{Replicas: 1, MaxBytes: 1 << 30, History: 100_000})
	same(t, "http", c.HTTP, config.HTTP{Listen: "127.0.0.1:9137"})
	same(t, "runs", c.Compare.Runs, 100)
	same(t, "scheme", c.Estimate.Scheme, config.SchemeEqual)
	if c.Batch != nil || c.Optimizer.Step != nil || c.Optimizer.Cost != nil || c.Model.Admit != nil ||
		c.Traffic.Load != nil || c.Gradient.Window != nil || !c.Gradient.Laws.Known || c.Warnings != nil {
		t.Errorf("a default is not neutral in %+v", c)
	}

	admitted := parse(t, mm1, "queue.admit=2 * service").Model.At([]float64{0.25}).Stations[0]
	same(t, "scale and stretch where admit has the parameter", []float64{admitted.Scale, admitted.Stretch}, []float64{1, 2})
	same(t, "scale of a lone station", parse(t, mm1+"[[queue.station]]").Model.At([]float64{0.3}).Stations[0].Scale, 0.3)
}

func TestKeysReachTheirFields(t *testing.T) {
	c := parse(t, mm1+`measure = "exceedance"
threshold = 2
target = 0.05
[queue]
load = "t < 10 ? 1 : 2.5"
pace = 100
[gradient]
method = "lr"
restart = true
window = "2 * j"
baseline = "sqrt(1/4)"
[optimizer]
step = "1/n"
batch = "2^n"
average = true
budget = 1e6
[compare]
optimum = { service = 0.5 }
[estimate]
replications = 1_000
horizon = "n^2"
scheme = "growing"
repeats = 7
truth = -1.5
[whatif]
method = "replay"
points = 9
regenerative = true
servers = [1, 2]
`)
	g, o := c.Gradient, c.Optimizer
	same(t, "functions", []float64{c.Traffic.Load(20), g.Window(4), o.Step(4), c.Batch(4), c.Estimate.Horizon(3), o.Cost([]float64{0.25}, nil)},
		[]float64{2.5, 8, 0.25, 16, 9, 4})
	same(t, "numbers", []float64{g.Threshold, o.Target, c.Pace, float64(c.Budget), float64(c.Estimate.Replications), float64(c.Estimate.Repeats)},
		[]float64{2, 0.05, 100, 1e6, 1000, 7})
	same(t, "switches", []bool{g.Restart, o.HasTarget, o.Average, g.Laws.Known}, []bool{true, true, true, false})
	same(t, "baseline", g.Baseline, gradient.Baseline{Fixed: true, Value: 0.5})
	same(t, "vectors", [][]float64{c.Compare.Optimum, c.Estimate.Truth, g.Min, o.Region.Max}, [][]float64{{0.5}, {-1.5}, {0.01}, {0.95}})
	same(t, "whatif", c.WhatIf, config.WhatIf{Method: "replay", Points: 9, Regenerative: true, Servers: []int{1, 2}})
	same(t, "place", c.Place("gradient.restart"), "q.toml:13: gradient.restart")
	same(t, "place of an unset key", c.Place("nats.listen"), "q.toml: nats.listen")
}

func TestHandoverFollowsWrittenGains(t *testing.T) {
	for sets, want := range map[string]bool{
		"seed=1":                              false,
		"gradient.delta=0.1":                  false,
		"gradient.handover=true":              true,
		"gradient.delta=1 optimizer.step=1/n": true,
		"gradient.delta=1 optimizer.step=1/n gradient.handover=false": false,
	} {
		same(t, sets, parse(t, mm1+"[gradient]\nmethod = 'fdc'", strings.Fields(sets)...).Gradient.Handover, want)
	}
}

func TestStations(t *testing.T) {
	c := parse(t, routing, "queue.work.mean=3", "whatif.station=slow")
	var got []float64
	for i, terms := range c.Model.At([]float64{0.5, 0.3, 0.2}).Stations {
		got = append(got, terms.Share, terms.Scale, terms.Overhead, float64(c.Model.Stations[i].Servers), c.Traffic.Work[i].Mean())
	}
	same(t, "stations", got, []float64{0.5, 1, 0, 1, 3, 0.3, 1, 0, 1, 1.5, 0.2, 2.5, 0.1, 2, 3})
	same(t, "whatif.station", c.WhatIf.Station, 2)

	rest := parse(t, mm1, "queue.layout=parallel", "queue.station=[{admit='service'}, {}, {}]").Model.At([]float64{0.2}).Stations[2]
	same(t, "an equal part of the rest", []float64{rest.Share, rest.DShare[0]}, []float64{0.4, -0.5})

	edge := parse(t, routing, "optimizer.constraint=[{sum=['a', 'b'], at_most=1}]", "queue.station.slow.admit=1 - a - b", "objective.cost=c")
	same(t, "a share that rounds to below 0", edge.Model.At([]float64{0.8, 0.2, 0}).Stations[2].Share, 0)
}

func TestLargestModel(t *testing.T) {
	names := make([]string, queue.MaxParameters)
	for i := range names {
		names[i] = fmt.Sprint("p", i)
	}
	c := parse(t, "[theta]\n"+repeated(len(names), "p%d = { min = 0.001, max = 1 }")+
		"[queue]\nlayout = 'parallel'\n"+repeated(queue.MaxStations, "[[queue.station]]\nservers = 4096\nadmit = 'p%d'"),
		"objective.cost=1/"+strings.Join(names, " + 1/"), "optimizer.constraint=[{equals=1, sum=['"+strings.Join(names, "','")+"']}]")
	same(t, "names", c.Names(), names)
	if start := c.Start(0); !c.Optimizer.Region.Contains(start) || slices.Min(start) <= 0.001 {
		t.Errorf("the start is %v", start)
	}
}

func TestWarnings(t *testing.T) {
	for sets, want := range map[string]string{
		"queue.admit=0.5 queue.arrivals.law=gamma":  "only if they are exponential, and these are gamma",
		"gradient.delta=0.1":                        "--set gradient.delta: is ignored: ipa of sojourn has no use for it",
		"gradient.method=lrr gradient.carry=false":  "gradient.carry: is ignored",
		"objective.threshold=1":                     "objective.threshold: is ignored",
		"theta.service.max_rise=1":                  "only a live run has guard rails",
		"queue.trace.file=a.csv":                    `set queue.source = "trace"`,
		"queue.source=live queue.load=2":            "queue.load: is ignored",
		"queue.source=live queue.work.mean=2":       "the mean is taken from the jobs",
		"queue.source=live queue.work.law=pareto":   "only lr and lrr assume a law",
		"queue.scale=0.5":                           "q.toml:2: theta.service: only the cost uses this parameter",
		"gradient.restart=false gradient.window=0":  "",
		"objective.target=1 optimizer.step=0.999^n": "",
	} {
		got := parse(t, mm1, strings.Fields(sets)...).Warnings
		if len(got) != min(len(want), 1) || !strings.Contains(strings.Join(got, ""), want) {
			t.Errorf("%s: got %q, want %q", sets, got, want)
		}
	}
}

func TestVariants(t *testing.T) {
	path := save(t, t.TempDir(), "table.toml", mm1+`[queue]
work = { law = "gamma", scv = 4 }
[[variant]]
name = "<b> one"
seed = 5
theta.service.start = 0.5
[[variant]]
name = "two"
queue.work.law = "deterministic"
gradient.method = "fdc"
`)
	variants, err := config.LoadVariants(path, "seed=9", "variant.two.gradient.method=fd")
	if err != nil {
		t.Fatal(err)
	}
	base, err := config.Load(path, "gradient.method=lrr") // which the second variant could not use
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, c := range append(variants, base) {
		got = append(got, fmt.Sprintf("%s %s %d %v %s %g", c.Name, c.Variant, c.Seed, c.Start(0), c.Gradient.Method, c.Traffic.Work[0].SCV()))
		same(t, "through Text", parse(t, c.Text()).Describe(), c.Describe())
	}
	same(t, "variants", got, []string{"table <b> one 9 [0.5] auto 4", "table two 9 [0.9] fd 0", "table table 1 [0.9] lrr 4"})
}

func TestTrace(t *testing.T) {
	folder := t.TempDir()
	path := save(t, folder, "t.toml", mm1+"[queue]\nsource = 'trace'\n[queue.trace]\nfile = 'log.csv'\narrival = 'at'\nend = 'done'\ntime_unit = 'ms'")
	c, err := config.Load(path, "theta.service.start=0.5", "optimizer.budget=2")
	if err != nil {
		t.Fatal(err) // the log need not exist yet
	}
	if _, err := c.Open(0); !input.Is(err) {
		t.Errorf("opening a missing log: %v", err)
	}
	save(t, folder, "log.csv", "at,done\n0,500\n1000,3000\n4000,4250\n")
	want := queue.Jobs{Gap: []float64{0, 1}, Work: []float64{1, 4}}
	same(t, "jobs", drain(t, c, 0), want)
	same(t, "jobs through Text", drain(t, parse(t, c.Text()), 0), want)

	stages := parse(t, mm1, "queue.source=trace", "queue.station=[{name='web', scale='service'}, {name='db'}]",
		"queue.trace={file='-', arrival='a', theta='setting', stages.db.work='d', stages.web.end='w'}").Trace
	same(t, "stages", stages, config.Trace{File: "-", Format: trace.Format{
		Arrival: "a", Stages: []trace.Stage{{End: "w"}, {Work: "d"}}, Theta: []trace.Setting{{Column: "setting"}},
	}})
}

func TestOpen(t *testing.T) {
	c := parse(t, mm1, "optimizer.budget=1001")
	first := drain(t, c, 0)
	same(t, "jobs", first.Len(), 1001)
	if reflect.DeepEqual(first, drain(t, c, 1)) {
		t.Error("two runs have the same jobs")
	}
	if _, err := parse(t, mm1, "queue.source=live").Open(0); !input.Is(err) {
		t.Errorf("opening a live source: %v", err)
	}
}

func TestTextGivesTheSameRun(t *testing.T) {
	c := parse(t, routing+"[nats]\nurl = 'nats://h'", "name=007", "seed=9223372036854775807", "optimizer.budget=1e3",
		"queue.station.fast.work.mean=0.30000000000000004", "queue.load=1 + sin(t) / 3", "queue.station.slow.name=\"a\\n\\\"b\"")
	again, err := config.Parse("elsewhere/other.toml", []byte(c.Text()))
	if err != nil {
		t.Fatal(err)
	}
	same(t, "name", again.Name, "007")
	same(t, "url", again.NATS.URL, "")
	same(t, "text", again.Text(), c.Text())
	same(t, "shape", again.Shape(), c.Shape())
	same(t, "start", again.Start(3), c.Start(3))
	same(t, "jobs", drain(t, again, 3), drain(t, c, 3))
}

func TestShape(t *testing.T) {
	shape := parse(t, mm1).Shape()
	for set, changes := range map[string]bool{
		"theta.service={min=0.1, max=2, max_rise=1}": false, "objective.cost=service": false, "objective.target=1": false,
		"live.interval=9": false, "gradient.method=ipa": false, "queue.scale=( service )": false, "queue.admit=2/2": false,
		"queue.scale=2 * service": true, "queue.servers=2": true, "queue.overhead=1": true, "queue.admit=0.5": true,
		"objective.measure=wait": true, "gradient.method=fdc": true, "gradient.carry=false": true, "optimizer.step=1/n": true,
		"optimizer.batch=9": true, "queue.station=[{name='a'}]": true,
	} {
		if slices.Equal(parse(t, mm1, set).Shape(), shape) == changes {
			t.Errorf("%s: want a change of shape to be %v", set, changes)
		}
	}
}

// FuzzParse requires one line of blame, or a configuration that can be started and written down.
func FuzzParse(f *testing.F) {
	f.Add(mm1, "queue.load=t % 2")
	f.Add(mm1+"[[variant]]\nname='v'\nseed=2", "queue={source='trace', trace={file='-', arrival='a', end='e'}}")
	f.Add(routing, "queue.station.0.scale=1/(a+1)")
	f.Fuzz(func(t *testing.T, text, set string) {
		c, err := config.Parse("q.toml", []byte(text), set)
		if err != nil {
			if !input.Is(err) || strings.Contains(err.Error(), "\n") {
				t.Fatalf("%q", err)
			}
			return
		}
		start := c.Start(0)
		if !c.Optimizer.Region.Contains(start) || math.IsNaN(c.Model.At(start).Stations[0].Scale) || c.Describe() == "" {
			t.Fatalf("the start is %v", start)
		}
		again := parse(t, c.Text())
		same(t, "shape", again.Shape(), c.Shape())
		same(t, "start", again.Start(0), start)
	})
}
