package queue

import (
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
)

// thetaAt is the Func θᵢ. Undoing needs no gradient.
func thetaAt(i int) Func { return func(theta, _ []float64) float64 { return theta[i] } }

func epochPlus(seconds float64) Time { return Time{Sec: 1_797_588_000}.Add(seconds) }

func workRecord(arrival float64, instance string, station int, theta ...float64) Record {
	return Record{
		Arrival: epochPlus(arrival), Theta: theta, Instance: instance, Station: station,
		Visits: []Visit{{Work: 1, HasWork: true}},
	}
}

func undoAll(t rapid.TB, u *Undo, records ...Record) Jobs {
	t.Helper()
	var jobs Jobs
	for i := range records {
		if err := u.Append(&jobs, &records[i]); err != nil {
			t.Fatalf("record %d: %v", i, err)
		}
	}
	return jobs
}

// observe draws a model with θ = (scale, overhead, admit) and some jobs, and
// serves them by brute force, each under a θ of its own.
func observe(t *rapid.T) (*Model, Jobs, []Record) {
	m := &Model{Parameters: 3, Admit: thetaAt(2)}
	stages := rapid.IntRange(1, 3).Draw(t, "stages")
	for range stages {
		m.Stations = append(m.Stations, Station{Scale: thetaAt(0), Overhead: thetaAt(1)})
	}
	m.Stations[stages-1].Servers = rapid.IntRange(1, 5).Draw(t, "servers")
	free := make([][]float64, stages)
	for i := range free {
		free[i] = make([]float64, max(m.Stations[i].Servers, 1))
	}
	var jobs Jobs
	var records []Record
	withStart, now := rapid.Bool().Draw(t, "start"), 0.0
	amount, setting := rapid.SampledFrom([]float64{0, 0.1, 0.3, 1, 2.5, 7}), rapid.SampledFrom([]float64{0.25, 0.5, 1})
	for n := range rapid.IntRange(1, 40).Draw(t, "jobs") {
		theta := rapid.SliceOfN(setting, 3, 3).Draw(t, "theta")
		gap := amount.Draw(t, "gap") * float64(min(n, 1))
		now += gap / theta[2]
		r, reached := Record{Arrival: epochPlus(now), Theta: theta}, now
		for _, servers := range free {
			work, first := amount.Draw(t, "work"), floats.MinIdx(servers)
			start := max(reached, servers[first])
			reached = start + theta[1] + work*theta[0]
			servers[first] = reached
			r.Visits = append(r.Visits, Visit{Start: epochPlus(start), HasStart: withStart, End: epochPlus(reached)})
			jobs.Work = append(jobs.Work, work)
		}
		jobs.Gap, records = append(jobs.Gap, gap), append(records, r)
	}
	return m, jobs, records
}

func TestUndoRecoversTheJobsThatWereServed(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		m, want, records := observe(t)
		got := undoAll(t, NewUndo(m), records...)
		if !floats.EqualApprox(got.Gap, want.Gap, 1e-11) || !floats.EqualApprox(got.Work, want.Work, 1e-11) || got.Route != nil {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestUndoGoesOnFromItsStoredState(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		m, _, records := observe(t)
		for i := range records {
			records[i].Instance = rapid.SampledFrom([]string{"", "a", "b"}).Draw(t, "instance")
		}
		cut := rapid.IntRange(0, len(records)).Draw(t, "cut")
		first, second := NewUndo(m), NewUndo(m)
		undoAll(t, first, records[:cut]...)
		stored, err := json.Marshal(first)
		if err != nil {
			t.Fatal(err)
		}
		if err := json.Unmarshal(stored, second); err != nil {
			t.Fatal(err)
		}
		if got, want := undoAll(t, second, records[cut:]...), undoAll(t, first, records[cut:]...); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestUndoRefusesDamagedState(t *testing.T) {
	for _, state := range []string{
		`[]`, `{"seen":-1}`, `{"last":{"frac":1e308}}`, `{"lines":[{"ends":[[],[]]}]}`, `{"lines":[{"ends":[[{"frac":-1}]]}]}`,
	} {
		if err := json.Unmarshal([]byte(state), NewUndo(&Model{Parameters: 1, Stations: []Station{{}}})); err == nil {
			t.Errorf("%s was accepted", state)
		}
	}
}

func TestUndoRebaseKeepsTheBacklog(t *testing.T) {
	u := NewUndo(&Model{Parameters: 1, Stations: []Station{{}}})
	timed := func(arrival, end float64) Record {
		return Record{Arrival: epochPlus(arrival), Theta: []float64{1}, Visits: []Visit{{End: epochPlus(end)}}}
	}
	undoAll(t, u, timed(0, 5))
	u.Rebase(epochPlus(-1000))
	if got := undoAll(t, u, timed(-999, -993)); got.Gap[0] != 1 || got.Work[0] != 2 {
		t.Errorf("got %v, want a gap of 1 and work of 2", got)
	}
}

func TestUndoGivesALateRecordNoGap(t *testing.T) {
	u := NewUndo(&Model{Parameters: 1, Stations: []Station{{}}})
	got := undoAll(t, u, workRecord(0, "", 0, 1), workRecord(4, "", 0, 1), workRecord(3, "", 0, 1), workRecord(5, "", 0, 1))
	if want := []float64{0, 4, 0, 1}; !slices.Equal(got.Gap, want) {
		t.Errorf("gaps are %v, want %v", got.Gap, want)
	}
}

func TestUndoRoutes(t *testing.T) {
	replicas := &Model{Parameters: 2, Stations: []Station{{}}}
	parallel := &Model{Parameters: 2, Layout: Parallel, Stations: []Station{{Share: thetaAt(0)}, {Share: thetaAt(1)}}}
	for name, c := range map[string]struct {
		model     *Model
		instances []string
		stations  []int
		gaps      []float64
		routes    []Route
	}{
		"replicas": {
			replicas, []string{"a", "a", "b", "a"}, []int{0, 0, 0, 0},
			[]float64{0, 1, 1, 2}, []Route{{0, 0, 1, 0}, {0, 0, 1, 1}, {1, 0, 1, 1}, {0, 0, 1, 1}},
		},
		"stations": {
			parallel, make([]string, 4), []int{1, 0, 1, 0},
			[]float64{0, 0.25, 1.5, 0.5}, []Route{{0, 1, 0.75, 0}, {1, 0, 0.25, 1}, {0, 1, 0.75, 1}, {1, 0, 0.25, 1}},
		},
		"no station": {
			parallel, make([]string, 3), []int{AnyStation, AnyStation, AnyStation},
			[]float64{0, 1, 1}, []Route{{0, 0, 0.5, 0}, {1, 1, 0.5, 1}, {0, 0, 0.5, 1}},
		},
	} {
		var records []Record
		for i, station := range c.stations {
			records = append(records, workRecord(float64(i), c.instances[i], station, 0.25, 0.75))
		}
		got := undoAll(t, NewUndo(c.model), records...)
		if !floats.EqualApprox(got.Gap, c.gaps, 1e-15) || !slices.Equal(got.Route, c.routes) {
			t.Errorf("%s: got %v, want gaps %v and routes %v", name, got, c.gaps, c.routes)
		}
	}
}

func TestUndoTakesJobsWhileAStationHasNoShare(t *testing.T) {
	m := &Model{Parameters: 2, Layout: Parallel, Stations: []Station{{Share: thetaAt(0)}, {Share: thetaAt(1)}}}
	got := undoAll(t, NewUndo(m), workRecord(0, "", 1, 0, 1), workRecord(2, "", 1, 0, 1), workRecord(5, "", AnyStation, 0, 1))
	if want := []float64{0, 2, 3}; !slices.Equal(got.Gap, want) {
		t.Errorf("gaps are %v, want %v", got.Gap, want)
	}
}

func TestUndoGivesANewReplicaTheLineThatWasSilentLongest(t *testing.T) {
	var records []Record
	for i := range MaxLines {
		records = append(records, workRecord(float64(i), strconv.Itoa(i), 0, 1))
	}
	for _, instance := range []string{"0", "new", "1", "new"} {
		records = append(records, workRecord(MaxLines, instance, 0, 1))
	}
	u := NewUndo(&Model{Parameters: 1, Stations: []Station{{}}})
	var lines []int
	for _, route := range undoAll(t, u, records...).Route[MaxLines:] {
		lines = append(lines, route.Line)
	}
	if want := []int{0, 1, 2, 1}; !slices.Equal(lines, want) || len(u.index) != MaxLines {
		t.Errorf("lines are %v of %d, want %v", lines, len(u.index), want)
	}
}

func TestUndoRefusesAndChangesNothing(t *testing.T) {
	single := &Model{Parameters: 2, Stations: []Station{{Scale: thetaAt(0)}}, Admit: thetaAt(1)}
	parallel := &Model{Parameters: 2, Layout: Parallel, Stations: []Station{{}, {}}}
	series := &Model{Parameters: 2, Stations: []Station{{}, {}}}
	pooled := &Model{Parameters: 2, Stations: []Station{{Servers: 2}, {}}}
	ones := []float64{1, 1}
	for _, c := range []struct {
		model  *Model
		record Record
		want   string
	}{
		{single, Record{Theta: ones}, "0 stages"},
		{single, Record{Visits: []Visit{{}}}, "0 parameters"},
		{single, Record{Theta: []float64{0, 1}, Visits: []Visit{{}}}, "scale is 0"},
		{single, Record{Theta: []float64{math.NaN(), 1}, Visits: []Visit{{}}}, "scale is NaN"},
		{single, Record{Theta: []float64{1, 0}, Visits: []Visit{{}}}, "admit is 0"},
		{single, Record{Theta: ones, Visits: []Visit{{Work: -1, HasWork: true}}}, "work is -1"},
		{single, Record{Theta: ones, Visits: []Visit{{Work: math.NaN(), HasWork: true}}}, "work is NaN"},
		{parallel, Record{Theta: ones, Station: 2, Visits: []Visit{{}}}, "station 2"},
		{parallel, Record{Theta: ones, Station: AnyStation, Visits: []Visit{{}}}, "no station"},
		{series, Record{Theta: ones, Visits: []Visit{{HasWork: true}, {}}}, "stage 2 has no start"},
		{pooled, Record{Theta: ones, Visits: []Visit{{}, {}}}, "stage 2 has no start"},
	} {
		u := NewUndo(c.model)
		var jobs Jobs
		for range 2 {
			if err := u.Append(&jobs, &c.record); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want an error with %q", err, c.want)
			}
		}
		if jobs.Len() > 0 || !reflect.DeepEqual(u.state, undoState{}) {
			t.Errorf("%s: the jobs are %v and the state %v", c.want, jobs, u.state)
		}
	}
}
