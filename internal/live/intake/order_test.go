package intake

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

func TestDisorderWithinLatenessIsUndone(t *testing.T) {
	c := intaketest.Config(t, `live.lateness="10s"`)
	testkit.Check(t, func(t *rapid.T) {
		arrivals, reported := every(1, 100), map[float64]float64{}
		for _, a := range arrivals {
			reported[a] = a + rapid.Float64Range(0, 10).Draw(t, "delay")
		}
		slices.SortStableFunc(arrivals, func(a, b float64) int { return cmp.Compare(reported[a], reported[b]) })
		r := newRig(c)
		for part := range slices.Chunk(arrivals, rapid.IntRange(1, 100).Draw(t, "batch")) {
			r.send(at(part...))
		}
		if len(r.gaps) < 70 || slices.Min(r.gaps[1:]) != 1 || slices.Max(r.gaps) != 1 || r.Counts().Late != 0 {
			t.Fatalf("gaps are %v, and %d jobs were late", r.gaps, r.Counts().Late)
		}
	})
}

func TestClocks(t *testing.T) {
	const night = 8 * 3600
	for name, c := range map[string]struct {
		arrivals      []float64
		late          int64
		longest       float64
		gapsOfNothing int // besides the first job's
	}{
		"a late job is counted and used": {slices.Concat(every(1000, 100), []float64{1050}, every(1100, 100)), 1, 1, 1},
		"so is a late batch":             {slices.Concat(every(1000, 200), every(1000, 100), every(1200, 100)), 100, 1, 100},
		"one job from the future":        {slices.Concat(every(1000, 100), []float64{1e9}, every(1100, 100)), 0, 1, 1},
		"as the very first":              {slices.Concat([]float64{1e9}, every(1000, 200)), 0, 1, 1},
		"one from the near future":       {slices.Concat(every(1000, 100), []float64{1150.5}, every(1100, 100)), 0, 1, 0},
		"a quiet night":                  {slices.Concat(every(1000, 100), every(1099+night, 100)), 0, night, 0},
		"a clock that is set back":       {slices.Concat(every(1e6, 100), every(1, 400)), 0, 1, 1},
	} {
		r := newRig(intaketest.Config(t, `live.lateness="5s"`))
		for _, a := range c.arrivals {
			r.send(at(a))
		}
		nothing := len(r.gaps) - len(slices.DeleteFunc(slices.Clone(r.gaps), func(g float64) bool { return g == 0 })) - 1
		if held := len(c.arrivals) - len(r.gaps); held > 5+witnesses || r.Counts().Late != c.late || slices.Max(r.gaps) != c.longest || nothing != c.gapsOfNothing {
			t.Errorf("%s: %d held, %d late, %d gaps of 0 and a longest of %g", name, held, r.Counts().Late, nothing, slices.Max(r.gaps))
		}
	}
}

func TestSparseTrafficFlows(t *testing.T) {
	r := newRig(intaketest.Config(t))
	for day := range 200 {
		r.send(at(float64(1 + day*86400)))
	}
	if len(r.gaps) != 200-witnesses || slices.Min(r.gaps[1:]) != 86400 {
		t.Errorf("gaps are %v, want a day each", r.gaps)
	}
}

func TestAReplicaThatCatchesUpIsNoClockSetBack(t *testing.T) {
	r := newRig(intaketest.Config(t, `live.lateness="5s"`))
	from := func(instance string, times []float64) {
		r.send(strings.ReplaceAll(at(times...), "}", fmt.Sprintf(`,"instance":%q}`, instance)))
	}
	from("b", every(1000, 10))
	from("a", every(1010, 2000))
	from("b", every(1010, 1000))
	from("a", every(3010, 100))
	if longest := slices.Max(r.gaps); r.Counts().Late != 1000 || longest != 1 {
		t.Errorf("%d late, and a longest gap of %g; want 1000 and 1", r.Counts().Late, longest)
	}
}

// Whatever the jobs and wherever the restarts, the same jobs come out.
func TestRestartsChangeNothing(t *testing.T) {
	c := intaketest.Config(t, `live.lateness="20s"`)
	testkit.Check(t, func(t *rapid.T) {
		var messages []bus.Message
		now := 1e6
		for seq := range uint64(25) {
			now += rapid.SampledFrom([]float64{0, 0, 0, 0, -10, -500, 1e4}).Draw(t, "jump")
			arrivals := every(now, rapid.SampledFrom([]int{1, 1, 2, 5, 30, 150}).Draw(t, "jobs"))
			now += float64(len(arrivals))
			arrivals[0] += rapid.SampledFrom([]float64{0, 0, -15.5, -100, 40.5, 1e8}).Draw(t, "stray")
			text := strings.Replace(at(arrivals...), "},", rapid.SampledFrom([]string{"},", "},{},", `,"instance":"b"},`}).Draw(t, "flaw"), 1)
			sequence := seq - min(seq, rapid.SampledFrom([]uint64{0, 0, 0, 2}).Draw(t, "repeat"))
			messages = append(messages, bus.Message{Seq: seq + 1, Producer: "p\xff", Sequence: fmt.Sprint(sequence), Data: []byte(text)})
		}
		steady, restarted := newRig(c), newRig(c)
		for _, m := range messages {
			steady.take(m)
		}
		for next, restarts := uint64(1), 0; next <= uint64(len(messages)); next++ {
			if restarts < 8 && rapid.IntRange(0, 4).Draw(t, "restart") == 0 {
				needed := restarted.Needed()
				state, err := restarted.MarshalJSON()
				if restarted.Intake = newRig(c).Intake; err != nil || restarted.UnmarshalJSON(state) != nil {
					t.Fatalf("the state does not survive: %v", err)
				}
				if next, restarts = restarted.Next(), restarts+1; next != needed {
					t.Fatalf("it reads on from %d, and had said %d", next, needed)
				}
			}
			restarted.take(messages[next-1])
		}
		if !slices.Equal(steady.gaps, restarted.gaps) || !slices.Equal(steady.work, restarted.work) || steady.Counts() != restarted.Counts() {
			t.Fatalf("%d jobs and %+v became %d and %+v", len(steady.gaps), steady.Counts(), len(restarted.gaps), restarted.Counts())
		}
	})
}

func TestHeldJobsThatAgedOutDuringARestartAreLost(t *testing.T) {
	c := intaketest.Config(t)
	before, after := newRig(c), newRig(c)
	before.send(at(every(1, 30)...))
	state, err := before.MarshalJSON()
	if err != nil {
		t.Fatal(err)
	}
	if err := after.UnmarshalJSON(state); err != nil {
		t.Fatal(err)
	}
	if after.take(bus.Message{Seq: 2, Data: []byte(at(31))}); after.Counts().Lost != 30 {
		t.Errorf("counts are %+v, want 30 lost", after.Counts())
	}
}
