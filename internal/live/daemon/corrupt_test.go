package daemon

import (
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/testkit"
)

// A corruption falsifies a report, the more the nearer size is to 1. If it has θ
// held, the warning must have the words of its cause.
type corruption struct {
	falsify func(r *report, size float64)
	cause   string
}

func setBack(r *report, seconds float64) {
	r.arrival, r.start, r.end = r.arrival-seconds, r.start-seconds, r.end-seconds
}

// between returns a value from lo to hi, evenly in the logarithm.
func between(lo, hi, size float64) float64 { return lo * math.Pow(hi/lo, size) }

var corruptions = map[string]corruption{
	"end stamped late": {func(r *report, size float64) { r.end += between(0.05, 300, size) }, " end"},
	"end noticed late": {func(r *report, size float64) {
		r.end += between(0.05, 60, size)
		r.sent = r.end
	}, " end"},
	"wild θ":         {func(r *report, size float64) { r.theta *= between(0.001, 1000, size) }, "theta"},
	"instant":        {func(r *report, _ float64) { r.start, r.end = r.arrival, r.arrival }, "no time"},
	"quick":          {func(r *report, _ float64) { r.end = r.start + (r.end-r.start)/50 }, "collapsed"},
	"failed quickly": {func(r *report, _ float64) { r.end, r.failed = r.start+(r.end-r.start)/50, true }, "fail"},
	"clock behind":   {func(r *report, size float64) { setBack(r, between(0.5, 3600, size)) }, "clock"},
	"clock ahead":    {func(r *report, size float64) { setBack(r, -between(0.5, 7200, size)) }, "clock"},
	"lost":           {func(r *report, _ float64) { r.lost = true }, "not reported"},
	"unknown key":    {func(r *report, _ float64) { r.extra = `"other":1,` }, "spelling"},
}

// A plague falsifies up to 1% of the reports, singly or in runs.
type plague struct {
	kinds       []string
	share, size float64
	run         int     // reports in a row
	from        float64 // seconds
	startless   bool
}

// harm returns the first update whose θ is more than 25% off the best objective,
// unless it is held with a warning that names a cause.
func (p plague) harm(w *world) *moment {
	var kind corruption
	seen, falsified, left := 0.0, 0.0, 0
	w.tell = func(r *report) {
		r.startless, seen = p.startless, seen+1
		if left == 0 && w.now > p.from && w.random.Float64() < p.share/float64(p.run) && falsified+float64(p.run) <= 0.01*seen {
			kind, left = corruptions[p.kinds[w.random.IntN(len(p.kinds))]], p.run
		}
		if left > 0 {
			kind.falsify(r, p.size)
			left, falsified = left-1, falsified+1
		}
	}
	w.serve(100)
	updates := w.serve(120).updates
	for i, u := range updates[1:] {
		named := slices.ContainsFunc(p.kinds, func(kind string) bool {
			return strings.Contains(strings.Join(u.Warnings, " "), corruptions[kind].cause)
		})
		excused := named && maps.Equal(u.Theta, updates[i].Theta)
		if speedyObjective(u.settled()) > 1.25*speedyObjective(200) && !excused {
			return &u
		}
	}
	return nil
}

func TestFalseReportsDoNoHarm(t *testing.T) {
	t.Parallel()
	testkit.Long(t)
	testkit.Check(t, func(t *rapid.T) {
		w := newWorld(t, rapid.Uint64().Draw(t, "seed"), speedy, rapid.SampledFrom([]string{byReplay, byExperiment}).Draw(t, "method"))
		p := plague{
			kinds:     rapid.SliceOfNDistinct(rapid.SampledFrom(slices.Sorted(maps.Keys(corruptions))), 1, 3, rapid.ID).Draw(t, "kinds"),
			share:     rapid.SampledFrom([]float64{0.01, 0.003, 0.0005}).Draw(t, "share"),
			size:      float64(rapid.IntRange(0, 10).Draw(t, "size")) / 10,
			run:       rapid.SampledFrom([]int{1, 1, 1, 5, 50}).Draw(t, "in a row"),
			from:      rapid.SampledFrom([]float64{0, 100}).Draw(t, "from"),
			startless: rapid.Bool().Draw(t, "without starts"),
		}
		if u := p.harm(w); u != nil {
			t.Fatalf("at %g s θ is %g, with the warnings %q", u.at, u.settled(), u.Warnings)
		}
	})
}

// Whatever is made of misleading jobs, it is the same after restarts, and in other messages.
func TestMisleadingJobsGiveTheSameThetaHoweverTheyAreRead(t *testing.T) {
	for _, method := range []string{byReplay, byExperiment} {
		t.Run(method, func(t *testing.T) {
			t.Parallel()
			var ends []history
			for _, interrupted := range []bool{false, true} {
				w := newWorld(t, 1, speedy, method)
				w.free = make([]float64, 2)
				if interrupted {
					w.batch, w.restarts = 3, true
				}
				kinds, offset := slices.Sorted(maps.Keys(corruptions)), 0.0
				w.tell = func(r *report) {
					if w.random.Float64() < 0.002 {
						corruptions[kinds[w.random.IntN(len(kinds))]].falsify(r, w.random.Float64())
					}
					setBack(r, offset*float64(r.replica))
				}
				w.load(200, 1)
				w.serve(20)
				offset = 100
				w.serve(10)
				w.load(4, 0.01)
				w.serve(200)
				w.load(200, 1)
				ends = append(ends, w.serve(10))
			}
			a, b := ends[0].last(), ends[1].last()
			if !maps.Equal(a.Recommended, b.Recommended) || a.N != b.N || *a.Counts != *b.Counts || *a.Observed != *b.Observed {
				t.Errorf("%+v became %+v", a, b)
			}
		})
	}
}

// Jobs that fail because of θ are no outage: the experiment must see them, and keep away.
func TestATrialThatShedsLoadIsSeen(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, speedy, byExperiment)
	w.room = func(theta float64) float64 {
		if theta < 220 {
			return -1
		}
		return math.Inf(1)
	}
	h := w.serve(300)
	if u := h.last(); u.Recommended["x"] < 220 || u.Recommended["x"] > 300 || float64(u.Failed) > 0.1*float64(u.Received) { // each trial beyond the edge costs a second's jobs
		t.Errorf("it ends at %v with %+v, want a little above 220, and few failures", u.Recommended, u.Counts)
	}
	w.warns(h, "")
}

func TestTheMeasureFollowsAReload(t *testing.T) {
	t.Parallel()
	for _, gain := range []string{`optimizer.step="auto"`, `optimizer.step="2e5 / (10 + n)"`} {
		w := newWorld(t, 1, speedy, gain)
		w.serve(300)
		c, err := config.Parse("test.toml", []byte(speedy), gain, "theta.x={min=1100, max=2000, start=1100}")
		if err == nil {
			err = w.run.reconfigure(c)
		}
		if err != nil {
			t.Fatal(err)
		}
		if s := w.run.tuner.Status(); s.Gradient != nil || s.Measure != 0 {
			t.Errorf("%s: at %v the measure is %g, want none until there is one", gain, s.Recommended, s.Measure)
		}
		// The mean of 1,000 sojourns has a standard error of 4%.
		if u := w.serve(30).last(); math.Abs(u.Measure/0.001-1) > 0.15 {
			t.Errorf("%s: at %v the measure is %g, want 0.001", gain, u.Recommended, u.Measure)
		}
	}
}
