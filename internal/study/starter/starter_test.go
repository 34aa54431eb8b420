package starter_test

import (
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/study/starter"
	"github.com/thetad/thetad/queue/trace"
)

func parse(t interface{ Fatalf(string, ...any) }, text string) *config.Config {
	c, err := config.Parse("start.toml", []byte(text))
	if err != nil || len(c.Warnings) > 0 {
		t.Fatalf("%v %+v in\n%s", err, c, text)
	}
	return c
}

func TestFixedTextsAreValid(t *testing.T) {
	if c := parse(t, starter.Simulated); c.Source != config.SourceSimulated || c.Budget == 0 {
		t.Errorf("the source is %s, and the budget %d", c.Source, c.Budget)
	}
	if c := parse(t, starter.Live); c.Source != config.SourceLive || !c.Experiment || c.MeasureName() != "p99" {
		t.Errorf("the source is %s, with %+v", c.Source, c.Live)
	}
	// So are the keys that they offer in comments.
	for _, key := range []string{"name", "target", "resolution", "url", "credentials"} {
		for _, text := range []string{starter.Simulated, starter.Live} {
			parse(t, strings.Replace(text, "\n# "+key+" = ", "\n"+key+" = ", 1))
		}
	}
}

func TestTraceKeepsNamesAsTextAndFitsTheLoad(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		name := rapid.OneOf(rapid.StringN(1, 20, -1), rapid.SampledFrom([]string{"a\"\nseed = 2", `\`, "<script>", "=1+1", "{{.}}", "\x7f"}))
		size := func(label string) float64 { return math.Pow(10, rapid.Float64Range(-9, 9).Draw(t, label)) }
		f := trace.Format{Arrival: name.Draw(t, "arrival"), Work: name.Draw(t, "work")}
		p := trace.Proposal{Format: f, Columns: []string{f.Arrival, f.Work}, Rows: 9, ArrivalRate: size("rate"), MeanWork: size("mean")}
		text, err := starter.Trace("log.csv", p)
		if err != nil {
			t.Fatal(err)
		}
		c := parse(t, text)
		if got := c.Trace.Format; got.Arrival != f.Arrival || got.Work != f.Work || c.Seed != 1 {
			t.Fatalf("got %+v from\n%s", got, text)
		}
		load, price := p.ArrivalRate*p.MeanWork, c.Optimizer.Cost([]float64{1}, nil)
		best, speed := load+math.Sqrt(p.MeanWork/price), c.Parameters[0] // of M/M/1
		if speed.Min <= load || math.Abs(best/speed.Start-1) > 0.1 {     // each is rounded by up to 5%
			t.Fatalf("the load is %g and the optimum %g in\n%s", load, best, text)
		}
	})
}

func TestTraceOfTimesHasTheServersThatWereCounted(t *testing.T) {
	text, err := starter.Trace("-", trace.Proposal{
		Format: trace.Format{Arrival: "a", Start: "s", End: "e", TimeUnit: trace.Milliseconds}, Rows: 9, ArrivalRate: 30, MeanWork: 0.1,
		Timed: true, Servers: 4,
	})
	if err != nil {
		t.Fatal(err)
	}
	c := parse(t, text)
	if f := c.Trace.Format; c.Model.Stations[0].Servers != 4 || f.Theta[0].Value != 1 || f.TimeUnit != trace.Milliseconds {
		t.Errorf("a pool of four gave\n%s", text)
	}
}
