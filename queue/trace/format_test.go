package trace

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/thetad/thetad/queue"
)

var (
	series   = &queue.Model{Parameters: 1, Stations: []queue.Station{{Name: "parse"}, {Name: "store", Scale: theta0}}}
	pooled   = &queue.Model{Parameters: 1, Stations: []queue.Station{{Name: "parse", Servers: 2}, {Name: "store"}}}
	parallel = &queue.Model{Parameters: 1, Layout: queue.Parallel, Stations: []queue.Station{{Name: "east"}, {Name: "west"}}}
)

func readModel(log string, f Format, m *queue.Model) result {
	return readFrom(strings.NewReader(log), f, m, thousand)
}

func TestCheckNamesTheKey(t *testing.T) {
	stages := func(s ...Stage) Format { return Format{Arrival: "a", Stages: s} }
	for _, c := range []struct {
		key    string
		model  *queue.Model
		format Format
	}{
		{"arrival", single, Format{Work: "w", End: "e"}},
		{"work", single, Format{Arrival: "a", Start: "s"}},
		{"station", single, Format{Arrival: "a", Work: "w", Station: "s"}},
		{"station", parallel, Format{Arrival: "a", End: "e"}},
		{"stages", single, stages(Stage{Work: "w"})},
		{"stages", series, ofWork},
		{"stages", series, with(stages(Stage{Work: "v"}, Stage{Work: "w"}), func(f *Format) { f.Work = "w" })},
		{"stages.parse", series, stages(Stage{}, Stage{Work: "w"})},
		{"stages.parse", series, stages(Stage{Work: "w", End: "e"}, Stage{Work: "w"})},
		{"stages.store", series, stages(Stage{Work: "w"}, Stage{End: "e"})},
		{"stages.store", pooled, stages(Stage{End: "d"}, Stage{End: "e"})},
		{"theta", single, with(ofWork, func(f *Format) { f.Theta = []Setting{} })},
		{"theta", single, with(ofWork, func(f *Format) { f.Theta = []Setting{{Value: math.NaN()}} })},
		{"time_unit", single, Format{TimeUnit: "millis"}},
		{"duration_unit", single, Format{DurationUnit: "h"}},
		{"date_order", single, Format{DateOrder: "ymd"}},
		{"decimal", single, Format{Decimal: "comma"}},
		{"delimiter", single, Format{Delimiter: "tab"}},
		{"reorder", single, Format{Reorder: -1}},
		{"max_unreadable", single, Format{MaxUnreadable: new(5.0)}},
	} {
		readModel("", c.format, c.model).isRefused(t, fmt.Sprintf("%+v", c.format), "queue.trace."+c.key+":")
	}
}

func TestThetaIsUndone(t *testing.T) {
	const log = "arrival,end,ms,theta\n0,2,2000,0.5\n1,5,4000,0.25\n9,9,0,1\n"
	gaps := []float64{0, 1, 8}
	read(log, Format{Arrival: "arrival", End: "end", Theta: []Setting{{Value: 0.5}}}).is(t, "fixed", gaps, []float64{4, 6, 0})
	f := Format{End: "end", Sojourn: "ms", DurationUnit: Milliseconds, Theta: []Setting{{Column: "theta"}}}
	read(log, f).is(t, "from a column", gaps, []float64{4, 12, 0})
	read(log+"10,11,1000,0\n", f).isRefused(t, "not to be undone", "log:5:", "scale is 0")
	read(log, Format{Arrival: "arrival", Sojourn: "ms"}).warns(t, "unit in the name", "duration_unit")
}

func TestTimesOutOfTurnAreUnreadable(t *testing.T) {
	f := Format{Arrival: "a", Start: "s", End: "e"}
	read("a,s,e\n2,1,3\n", f).isRefused(t, "start", `"1" in column "s" is before the job arrived`)
	read("a,s,e\n1,3,2\n", f).isRefused(t, "end", `"2" in column "e" ends the job before`)
	rounded := read("a,s,d\n1,1.0004,0\n", Format{Arrival: "a", Start: "s", Sojourn: "d"})
	rounded.is(t, "rounded", []float64{0}, []float64{0})
}

func TestAPoolReadAsOneServerIsNoticed(t *testing.T) {
	log := rows("a,e", 200, func(i int) string { return fmt.Sprintf("%d,%d", i, i+1+5*(i%2)) })
	read(log, Format{Arrival: "a", End: "e"}).warns(t, "pool", "DOES NOT FIT", "queue.servers")
}

func TestStationsInSeries(t *testing.T) {
	const log = "a,e1,s2,e2,w1\n1,3,6,8,7\n0,2,2,6,9\n"
	f := Format{Arrival: "a", Stages: []Stage{{End: "e1"}, {End: "e2"}}, Theta: []Setting{{Value: 2}}}
	readModel(log, f, series).is(t, "times", []float64{0, 1}, []float64{2, 2, 1, 1})
	f.Stages = []Stage{{Work: "w1"}, {Start: "s2", End: "e2"}}
	readModel(log, f, series).is(t, "mixed", []float64{0, 1}, []float64{9, 2, 7, 1})
}

func TestStationsInParallelAndReplicas(t *testing.T) {
	const log = "a,e,where\n0,4,west\n1,2,East\n3,5,west\n"
	gaps, work := []float64{0, 1, 3}, []float64{4, 1, 1}
	stations := readModel(log, Format{Arrival: "a", End: "e", Station: "where"}, parallel)
	stations.is(t, "stations", gaps, work)
	if want := []queue.Route{{Station: 1, Share: 1}, {Line: 1, Share: 1, Since: 1}, {Station: 1, Share: 1, Since: 2}}; !slices.Equal(stations.Route, want) {
		t.Errorf("routes are %v, want %v", stations.Route, want)
	}
	read(log, Format{Arrival: "a", End: "e", Instance: "where"}).is(t, "replicas", gaps, work)
	readModel(log+"4,5,north\n", Format{Arrival: "a", End: "e", Station: "where"}, parallel).
		isRefused(t, "unknown", `log:5: "north" in column "where" is not the name of a station`)
}
