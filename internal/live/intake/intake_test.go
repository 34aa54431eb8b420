package intake

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
	"github.com/thetad/thetad/queue"
)

// rig is an intake with all that has come out of it.
type rig struct {
	*Intake
	logs       *observer.ObservedLogs
	gaps, work []float64
}

func newRig(c *config.Config) *rig {
	core, logs := observer.New(zap.InfoLevel)
	return &rig{Intake: New(c, zap.New(core)), logs: logs}
}

func undone(b *Block) (jobs queue.Jobs) {
	for _, released := range b.Released {
		if released.AfterCut {
			b.Undo.Rebase(released.Arrival)
		}
		if err := b.Undo.Append(&jobs, released.Record); err != nil {
			panic(err)
		}
	}
	return jobs
}

func (r *rig) take(m bus.Message) {
	jobs := undone(r.Take(m))
	r.gaps, r.work = append(r.gaps, jobs.Gap...), append(r.work, jobs.Work...)
}

func (r *rig) send(text string) { r.take(bus.Message{Seq: r.Next(), Data: []byte(text)}) }

// at returns a message of jobs with these arrivals, each of which takes 0.25 s.
func at(arrivals ...float64) string {
	jobs := make([]intaketest.Job, len(arrivals))
	for i, a := range arrivals {
		jobs[i] = intaketest.Job{Arrival: a, Start: a, End: a + 0.25}
	}
	return string(intaketest.Message(jobs))
}

// every returns n times, a second apart.
func every(from float64, n int) (times []float64) {
	for i := range n {
		times = append(times, from+float64(i))
	}
	return times
}

func TestBadJobsAreRejectedAndTheirNeighboursKept(t *testing.T) {
	const single, series, parallel = intaketest.MM1, intaketest.Series, intaketest.Parallel
	good := map[string]string{
		single:   `{"arrival": 1, "end": 2, "note": "ignored ]}, \"even this\""}`,
		series:   `{"arrival": 1, "stages": [{"station": "parse", "end": 2}, {"start": 2, "end": 3}]}`,
		parallel: `{"arrival": 1, "end": 2, "station": "slow"}`,
	}
	for _, c := range []struct{ config, job, cause string }{
		{single, `{"arrival": 1, "end": }`, ""},
		{single, `{"arrival": NaN, "end": 2}`, ""},
		{single, `{"arrival": 1, "end": Infinity}`, ""},
		{single, `{"arrival": 1, "end": 1e999}`, "not a time"},
		{single, `{"arrival": 1797588000120, "end": 1797588000140}`, "seconds below"},
		{single, `{"arrival": "yesterday", "end": 2}`, "RFC 3339"},
		{single, `{"arrival": true, "end": 2}`, "not a time"},
		{single, `7`, "a job is a JSON object"},
		{single, `null`, "a job is a JSON object"},
		{single, `{"end": 2}`, "arrival is missing"},
		{single, `{"arrival": 1, "end": null}`, "end is missing"},
		{single, `{"arrival": 1, "start": 3, "end": 2}`, "end is 1 s before start"},
		{single, `{"arrival": 2, "start": 1, "end": 3}`, "start is 1 s before arrival"},
		{single, `{"arrival": 2, "end": 1}`, "end is 1 s before arrival"},
		{single, `{"arrival": 0, "end": 1797588000}`, "out of all proportion"},
		{single, `{"arrival": 1, "end": 2, "theta": {"service": "fast"}}`, "give a finite number"},
		{single, `{"arrival": 1, "end": 2, "theta": 0.5}`, "not an object"},
		{single, `{"arrival": 1, "end": 2, "theta": {"service": null}}`, "is null"},
		{single, `{"arrival": 1, "end": 2, "theta": {"service": 0}}`, "nowhere near"},
		{single, `{"arrival": 1, "end": 2, "theta": {"service": 1e300}}`, "nowhere near"},
		{single, `{"arrival": 1, "end": 2, "station": "x"}`, `unknown station "x"`},
		{single, `{"arrival": 1, "end": 2, "instance": "` + strings.Repeat("x", 300) + `"}`, "longer than"},
		{series, `{"arrival": 1, "end": 2}`, "one for each of parse, store"},
		{series, `{"arrival": 1, "stages": [{"station": "store", "end": 2}, {"end": 3}]}`, "the order is parse, store"},
		{series, `{"arrival": 1, "stages": [{"end": 3}, {"start": 2, "end": 4}]}`, "before the end of the stage before"},
		{parallel, `{"arrival": 1, "end": 2}`, "station is missing"},
		{parallel, `{"arrival": 1, "end": 2, "station": "medium"}`, `unknown station "medium"`},
	} {
		r := newRig(configtest.Parse(t, c.config))
		r.send(fmt.Sprintf("[%s, %s, %[1]s]", good[c.config], c.job))
		if got := r.Counts(); got != (client.Counts{Received: 2, Rejected: 1}) {
			t.Errorf("%s: counts are %+v", c.job, got)
		} else if cause := fmt.Sprint(r.logs.All()[0].ContextMap()["cause"]); !strings.Contains(cause, c.cause) {
			t.Errorf("%s: the cause is %q, want %q", c.job, cause, c.cause)
		}
	}
}

func TestWholeMessages(t *testing.T) {
	const job = `{"arrival": 1, "end": 2}`
	for message, want := range map[string]client.Counts{
		"":                                {Rejected: 1},
		"[]":                              {},
		"\ufeff " + job + "\r\n":          {Received: 1},
		"[" + job + `, {"arrival": 1, "e`: {Received: 1, Rejected: 1},
		"[" + job + "] junk":              {Received: 1, Rejected: 1},
		job + "\n" + job:                  {Rejected: 1},
		"[" + strings.Repeat("{},", client.MaxJobs) + job + "]": {Rejected: client.MaxJobs + 1},
	} {
		r := newRig(intaketest.Config(t))
		if r.send(message); r.Counts() != want {
			t.Errorf("%.60q: counts are %+v, want %+v", message, r.Counts(), want)
		}
	}
}

func TestAJobCutShortAnywhereIsRejected(t *testing.T) {
	const job = `{"arrival":1.5,"\u0065nd":2,"instance":"\ud83d\ude00","theta":{"service":0.5},"x":[null,true,{"y":"z"}]}`
	r := newRig(intaketest.Config(t))
	for i := range job {
		r.send(job[:i+1])
	}
	if want := (client.Counts{Received: 1, Rejected: int64(len(job) - 1)}); r.Counts() != want {
		t.Errorf("counts are %+v, want %+v", r.Counts(), want)
	}
}

func TestRejectionsAreLoggedAtALimitedRate(t *testing.T) {
	r := newRig(intaketest.Config(t))
	r.send("[" + strings.Repeat("{},", 999) + "{}]")
	if n := r.logs.Len(); r.Counts().Rejected != 1000 || n < 1 || n > 16 {
		t.Errorf("%d rejections made %d log lines", r.Counts().Rejected, n)
	}
}

func TestManyRejectionsMakeAWarningThatPasses(t *testing.T) {
	r := newRig(intaketest.Config(t))
	for range 20 {
		r.send(`{"arrival": 2, "end": 1}`)
	}
	if got := r.Warnings(); len(got) != 1 || !strings.Contains(got[0], "end") {
		t.Errorf("got %q, want the cause", got)
	}
	if r.send(at(every(0, 1000)...)); len(r.Warnings()) > 0 {
		t.Errorf("after good jobs: %q", r.Warnings())
	}
}

func TestEpochTimesKeepTheirNanoseconds(t *testing.T) {
	for _, job := range []string{
		`{"arrival": 1797588000.999999990, "end": 1797588001.000000035}`,
		`{"arrival": "2026-12-18T10:00:00.99999999Z", "end": "2026-12-18T11:00:01.000000035+01:00"}`,
		`{"arrival": 1797588000.99999999, "end": "2026-12-18T10:00:01.000000035Z"}`,
		`{"arrival": -1e-8, "end": 3.5e-8}`,
	} {
		r := newRig(intaketest.Config(t))
		r.send(job)
		r.order.cut()
		if seen := r.block.Released; len(seen) != 1 || math.Abs(seen[0].Sojourn-45e-9) > 1e-15 {
			t.Errorf("%s: seen as %+v, want a sojourn of 45 ns", job, seen)
		}
	}
}

func TestARetryCountsOnce(t *testing.T) {
	r := newRig(intaketest.Config(t))
	for _, m := range []string{"a 1", "a 1", "a 3", "b 1", "a 2", "a 2", "a 3", "a 0", "b 1", "a x", "a x"} {
		producer, sequence, _ := strings.Cut(m, " ")
		r.take(bus.Message{Seq: r.Next(), Producer: producer, Sequence: sequence, Data: []byte(at(1))})
	}
	if got := r.Counts().Received; got != 7 {
		t.Errorf("received %d, want the 5 distinct messages and the 2 without a number", got)
	}
}

func TestMemoryIsBounded(t *testing.T) {
	r := newRig(intaketest.Config(t, `live.lateness="24h"`))
	r.order.limit = 100
	for i := range 3 * maxProducers {
		r.take(bus.Message{
			Seq: r.Next(), Producer: fmt.Sprint(i), Sequence: "1",
			Data: fmt.Appendf(nil, `{"arrival": %d, "end": %[1]d.5, "instance": "%[1]d"}`, i),
		})
		r.take(bus.Message{Seq: r.Next(), Producer: "with holes", Sequence: fmt.Sprint(2 * i), Data: []byte("[]")})
		r.Published(time.Unix(int64(i), 0), []float64{0.5 + float64(i%2)/4})
	}
	s := &r.state
	if r.order.held.Len() > 100 || len(s.Producers) > maxProducers || len(s.Producers["with holes"].Seen) > maxSpans ||
		len(s.Clocks.ByInstance) > 2*queue.MaxLines || len(s.Published) > maxChanges {
		t.Errorf("%d jobs, %d producers, %d instances and %d changes are kept", r.order.held.Len(), len(s.Producers), len(s.Clocks.ByInstance), len(s.Published))
	}
	if got, want := len(r.gaps), 3*maxProducers-100; got != want {
		t.Errorf("%d jobs came out, want %d", got, want)
	}
}

func TestAJobWithoutThetaGetsThatOfItsTime(t *testing.T) {
	r := newRig(intaketest.Config(t))
	const now = 1_800_000_000
	r.Published(time.Unix(now-10, 0), []float64{0.5})
	r.Published(time.Unix(now-5, 0), []float64{0.25})
	r.Published(time.Unix(now+5, 0), []float64{0.125})
	// The first is on a clock of its own, and so gets the θ of when it was stored.
	r.take(bus.Message{Seq: 1, Stored: time.Unix(now, 0), Data: []byte(at(7, now-20, now-7, now-1))})
	var got []float64
	for _, j := range slices.Concat(r.order.held.All(), r.order.ahead) {
		got = append(got, j.Theta[0])
	}
	if want := []float64{0.25, 0.9, 0.5, 0.25}; !slices.Equal(got, want) {
		t.Errorf("assumed %v, want %v", got, want)
	}
}

func TestJobsThatAgedOutAreLostAndLeaveNoGap(t *testing.T) {
	r := newRig(intaketest.Config(t, `live.lateness="2s"`))
	r.take(bus.Message{Seq: 3, Data: []byte(at(every(100, 20)...))})
	r.take(bus.Message{Seq: 9, Data: []byte(at(every(220, 20)...))})
	if want := (client.Counts{Received: 40, Lost: 140}); r.Counts() != want {
		t.Errorf("counts are %+v, want %+v", r.Counts(), want)
	}
	if longest := slices.Max(r.gaps); longest != 1 || len(r.gaps) < 30 {
		t.Errorf("the longest of %d gaps is %g, want 1", len(r.gaps), longest)
	}
}

func FuzzMessage(f *testing.F) {
	for _, seed := range []string{
		at(1, 2, 3, 4, 500, 501, 502, 503),
		`{"arrival":"2026-12-18T10:00:00Z","end":"2026-12-18T10:00:01Z","theta":{"service":0.5},"instance":"a\u00e9"}`,
		`[{"arrival":1,"stages":[{"station":"parse","start":1,"end":2},{"station":"store","end":3}],"theta":{"a":0.5}}]`,
		`[{"arrival":1e0,"end":2,"station":"slow"},NaN,{"a":[{"b":"\"]"}]}]`,
	} {
		f.Add([]byte(seed))
	}
	configs := []*config.Config{intaketest.Config(f), configtest.Parse(f, intaketest.Series), configtest.Parse(f, intaketest.Parallel)}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, c := range configs {
			in := New(c, zap.NewNop())
			in.Take(bus.Message{Seq: 1, Data: data})
			if _, err := in.MarshalJSON(); err != nil {
				t.Fatal(err)
			}
			in.order.cut()
			jobs, counts := undone(&in.block), in.Counts()
			if counts.Received+counts.Rejected != int64(len(split(nil, data))) || int64(jobs.Len()) != counts.Received {
				t.Fatalf("%d jobs came out, and the counts are %+v", jobs.Len(), counts)
			}
			for _, x := range slices.Concat(jobs.Gap, jobs.Work) {
				if !(x >= 0 && x < 1e30) {
					t.Fatalf("a gap or work of %g", x)
				}
			}
		}
	})
}

func BenchmarkTake(b *testing.B) {
	c := intaketest.Config(b)
	service, messages := intaketest.NewService(c, 1), make([][]byte, 100)
	for i := range messages {
		messages[i] = intaketest.Message(service.Serve(1000, map[string]float64{"service": 0.5}))
	}
	for b.Loop() {
		in := New(c, zap.NewNop())
		for _, data := range messages {
			in.Take(bus.Message{Seq: in.Next(), Data: data})
		}
	}
	b.ReportMetric(float64(b.N)*1e5/b.Elapsed().Seconds(), "jobs/s")
}
