package trace

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/queue"
)

type served struct{ arrival, start, end int }

// serve runs a pool on whole seconds, so that ties and zero durations abound.
func serve(random *rand.Rand, n, servers int) []served {
	jobs, free, now := make([]served, n), make([]int, servers), 0
	for i := range jobs {
		now += random.IntN(4)
		first := slices.Index(free, slices.Min(free))
		start := max(now, free[first])
		free[first] = start + random.IntN(3*servers)
		jobs[i] = served{now, start, free[first]}
	}
	return jobs
}

func logOf(jobs []served) string {
	return rows("time,start,end,sojourn,work", len(jobs), func(i int) string {
		j := jobs[i]
		return fmt.Sprintf("%d.1,%d.1,%d.1,%d,%d", j.arrival, j.start, j.end, j.end-j.arrival, j.end-j.start)
	})
}

func shuffle(random *rand.Rand, jobs []served) {
	random.Shuffle(len(jobs), func(i, j int) { jobs[i], jobs[j] = jobs[j], jobs[i] })
}

func TestALogOfTimesGivesTheSameJobsInAnyOrder(t *testing.T) {
	formats := []Format{
		{Arrival: "time", End: "end"}, {Arrival: "time", Sojourn: "sojourn"}, {End: "end", Sojourn: "sojourn"},
		{Arrival: "time", Start: "start", End: "end"},
	}
	testkit.Check(t, func(t *rapid.T) {
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		servers, f := rapid.SampledFrom([]int{1, 3, 100}).Draw(t, "servers"), rapid.SampledFrom(formats).Draw(t, "format")
		m := &queue.Model{Parameters: 1, Stations: []queue.Station{{Servers: servers}}}
		jobs := serve(random, rapid.IntRange(1, 1000).Draw(t, "jobs"), servers)
		want := readFrom(strings.NewReader(logOf(jobs)), f, m, thousand)
		if servers == 1 && !slices.Equal(want.Work, read(logOf(jobs), ofWork).Work) {
			t.Fatalf("the work is %v", want.Work)
		}
		switch rapid.SampledFrom([]string{"by end", "reversed", "shuffled"}).Draw(t, "order") {
		case "by end":
			slices.SortFunc(jobs, func(a, b served) int { return cmp.Compare(a.end, b.end) })
			f.Reorder = 400
		case "reversed":
			slices.Reverse(jobs)
		default:
			shuffle(random, jobs)
		}
		got := readFrom(strings.NewReader(logOf(jobs)), f, m, func() int { return 1 + random.IntN(50) })
		if got.err != nil || got.Len() != len(jobs) || !reflect.DeepEqual(got.Jobs, want.Jobs) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestTiesInALogOfWorkKeepTheirOrder(t *testing.T) {
	gaps, work := []float64{0, 0, 0, 1, 0}, []float64{3, 1, 2, 5, 4}
	read("time,work\n0,3\n0,1\n0,2\n1,5\n1,4\n", ofWork).is(t, "oldest first", gaps, work)
	read("time,work\n1,4\n1,5\n0,2\n0,1\n0,3\n", ofWork).is(t, "newest first", gaps, work)
}

func TestDisorderBeyondTheWindowIsNeverMisread(t *testing.T) {
	const window = 1000
	f := Format{Arrival: "time", End: "end", Reorder: window}
	for _, n := range []int{window + 1, window + 2, window + 30, window + 150, 5 * window} {
		for seed := range uint64(10) {
			random := rand.New(rand.NewPCG(seed, 0))
			jobs := serve(random, n, 1)
			want := read(logOf(jobs), f)
			slices.Reverse(jobs)
			for _, how := range []string{"newest first", "far out of order"} {
				if got := read(logOf(jobs), f); got.err != nil || !reflect.DeepEqual(got.Jobs, want.Jobs) {
					got.isRefused(t, fmt.Sprint(n, " rows, seed ", seed), how, "queue.trace.reorder")
				}
				shuffle(random, jobs)
			}
		}
	}
}

func TestAFewLateRowsAreUsedAndReported(t *testing.T) {
	f := with(ofWork, func(f *Format) { f.Reorder = 10 })
	inOrder := rows("time,work", 5000, func(i int) string { return fmt.Sprintf("%d,1", i) })
	got := read(inOrder+"7,9\n", f)
	got.warns(t, "one", "1 of 5001 rows (log:5002)", "queue.trace.reorder")
	if i := slices.Index(got.Work, 9); i < 0 || got.Gap[i] != 0 {
		t.Errorf("the late job is at %d", i)
	}
	read(inOrder+strings.Repeat("7,9\n", 150), f).isRefused(t, "a block", "log:5002:", "far out of order")
}

func TestCoarseTimesAreNoticed(t *testing.T) {
	read(rows("time,work", 300, func(i int) string { return fmt.Sprintf("%d,1", i/10) }), ofWork).warns(t, "coarse", "270 of 300", "rounded")
}
