package trace

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/thetad/thetad/internal/base/input"
)

func TestPropose(t *testing.T) {
	// Each log has two jobs, half a second apart, with a mean work of 3.
	for log, want := range map[string]Format{
		"id,TIMESTAMP,PromptTokens,GeneratedTokens\n1,2026-12-18 10:00:00,9,2\n2,2026-12-18 10:00:00.5,9,4": {Arrival: "TIMESTAMP", Work: "GeneratedTokens"},
		"Export\n\nZeit;Größe\n18.12.2026 10:00:00;2,5\n18.12.2026 10:00:00,5;3,5":                          {Arrival: "Zeit", Work: "Größe", DateOrder: DayFirst, Decimal: ","},
		"enqueued_at,started_at,finished_at,pod\n0,0,2,a\n0.5,2,6,b":                                        {Arrival: "enqueued_at", Start: "started_at", End: "finished_at", Instance: "pod"},
		"start,end\n0,2\n0.5,6":                         {Arrival: "start", End: "end"},
		"worker,t,n\n7,0,2\n7,0.5,4":                    {Arrival: "t", Work: "n"},
		"ts,took\n1797606245000,2s\n1797606245500,5.5s": {Arrival: "ts", Sojourn: "took", TimeUnit: Milliseconds},
		"end_time,status,latency\n2,200,2\n6,200,5.5":   {End: "end_time", Sojourn: "latency"},
		`{"ts":1797606245,"http":{"durationMs":2000}}` + "\n" + `{"ts":1797606245.5,"http":{"durationMs":5500}}`: {Arrival: "ts", Sojourn: "http.durationMs", DurationUnit: Milliseconds},
	} {
		p, err := Propose(writeLog(t, log))
		if err != nil || !reflect.DeepEqual(p.Format, want) || p.Rows != 2 || p.ArrivalRate != 2 || p.MeanWork != 3 || p.Warnings != nil {
			t.Errorf("%q: got %+v, %v; want %+v", log, p, err, want)
		}
	}
}

func TestProposeSaysWhatItCannotTell(t *testing.T) {
	for log, want := range map[string]string{
		"time,work\n01/02/2026,1\n02/02/2026,1\n": "date_order",
		"time,work\nnoon,1\n":                     "arrival",
	} {
		p, err := Propose(writeLog(t, log))
		if err != nil || !slices.Equal(p.Columns, []string{"time", "work"}) || p.Rows != 0 || !strings.Contains(strings.Join(p.Warnings, ""), want) {
			t.Errorf("%q: got %+v, %v", log, p, err)
		}
	}
	if _, err := Propose(writeLog(t, "")); !input.Is(err) {
		t.Errorf("an empty file gives %v", err)
	}
}
