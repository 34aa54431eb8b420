package report

import (
	"html"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/study/compare"
	"github.com/thetad/thetad/internal/study/whatif"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/internal/view/chart"
	"github.com/thetad/thetad/internal/view/chart/browsertest"
)

const (
	odd = `<script>alert("&")</script>`
	mm1 = `
theta.service = { min = 0.1, max = 0.9, start = 0.6 }
objective.cost = "1 / service"
`
	twoVariants = `
optimizer.budget = 2000
compare.runs = 12
[[variant]]
name = '` + odd + `'
[[variant]]
name = "=1+1"
optimizer.batch = 50
`
	tandem = `
theta = { a = { min = 0.1, max = 0.9, start = 0.4 }, b = { min = 0.1, max = 0.9, start = 0.4 } }
queue = { layout = "series", station = [{ name = '<b>', scale = "a" }, { name = "second", scale = "b" }] }
objective.cost = "1 / a + 1 / b"
`
)

func compared(t *testing.T, text string) *compare.Result {
	t.Helper()
	path := filepath.Join(t.TempDir(), "variants.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	plan, err := compare.Load([]string{path}, nil)
	if err != nil {
		t.Fatal(err)
	}
	r, err := plan.Run(t.Context(), compare.Options{Curves: true})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func studied(t *testing.T, text string, sets ...string) (*problem.Problem, *whatif.Result) {
	t.Helper()
	c, err := config.Parse("shop.toml", []byte(text), sets...)
	if err != nil {
		t.Fatal(err)
	}
	r, err := whatif.Run(t.Context(), problem.Of(c))
	if err != nil {
		t.Fatal(err)
	}
	return problem.Of(c), r
}

var farFromStart = []string{"whatif.method=ipa-lr", "estimate.horizon=100", "estimate.replications=2000"}

// page is a report as HTML.
type page string

func written(t *testing.T, write func(io.Writer) error) page {
	t.Helper()
	var b strings.Builder
	if err := write(&b); err != nil {
		t.Fatal(err)
	}
	return page(b.String())
}

func comparePage(t *testing.T, r *compare.Result) page {
	t.Helper()
	return written(t, func(w io.Writer) error { return Compare(w, r) })
}

func whatIfPage(t *testing.T, c *problem.Problem, r *whatif.Result) page {
	t.Helper()
	return written(t, func(w io.Writer) error { return WhatIf(w, c, r) })
}

var markup = regexp.MustCompile(`((?s:<style>.*</style>)|<[^>]*>|\s)+`)

// says requires each phrase, or its absence if it begins with "!".
func (p page) says(t *testing.T, phrases ...string) {
	t.Helper()
	text := html.UnescapeString(markup.ReplaceAllString(string(p), " "))
	for _, phrase := range append(phrases, "!NaN", "!%!", "!`") {
		if phrase, absent := strings.CutPrefix(phrase, "!"); strings.Contains(text, phrase) == absent {
			t.Errorf("the report says %q: %v\n%s", phrase, absent, text)
		}
	}
}

func TestCompare(t *testing.T) {
	r := compared(t, mm1+twoVariants)
	v := &r.Variants[1]
	for i := range r.Variants {
		r.Variants[i].SD["service"], r.Variants[i].MeanInterval["service"] = 0.00314, compare.Interval{0.5103, 0.5143}
	}
	v.Mean["service"], v.RMSE["service"], v.Biased = 0.51234, 0.0127, new(true)
	comparePage(t, r).says(t, "A comparison of 2 variants", "The optimum is service = 0.5, from the closed form",
		"=1+1 12 † 0.5123 [0.5103, 0.5143] 0.00314 0.0127", "Figure 1. The path of service", "Figure 2. The root-mean-square error",
		"Figure 3. The values of service", `cost = "1 / service"`, odd+" none =1+1 optimizer.batch = 50", "!Interrupted", "!failed")
}

func TestCompareSeveralParametersAndProblems(t *testing.T) {
	comparePage(t, compared(t, tandem+twoVariants+`objective.cost = "4 / a + 1 / b"`)).says(t,
		"Problem 1. The optimum is a = 0.5, b = 0.5", "Problem 2. The optimum is a = 0.6667, b = 0.5", "Figure 6. The values of b", "<b>")
}

func TestCompareWithoutAnOptimum(t *testing.T) {
	comparePage(t, compared(t, mm1+"queue.load = \"1 + sin(t / 100) / 20\"\n"+twoVariants)).says(t,
		"No error is measured, as", "with the lowest mean objective", "Figure 2. The values of service", "!RMSE", "!Coverage")
}

func TestCompareCutShort(t *testing.T) {
	r := compared(t, mm1+twoVariants)
	r.Interrupted, r.Warnings = true, []string{"mind " + odd}
	r.Variants[1] = compare.Variant{Name: "broken", Problem: 1, Failed: 12, Failures: []compare.Failure{{Run: 3, Error: odd}}}
	comparePage(t, r).says(t, "Interrupted:", "12 runs failed:", "broken 0 12 failed – –", "Table 2. The runs that failed", "broken 3 "+odd,
		"Warning: mind "+odd, "Figure 3.")

	r.Variants[0] = compare.Variant{Name: "not begun", Problem: 1}
	comparePage(t, r).says(t, "not begun 0", "!Figure")
}

func TestSharedKeys(t *testing.T) {
	const text = "seed = 1\n\n[[queue.station]]\nservers = 2\n\n[[queue.station]]\nservers = 2\n\n[optimizer]\nbatch = 5"
	list := assignments(text)
	if got := asTOML(list); got != text {
		t.Errorf("the text came back as\n%s", got)
	}
	want := []string{"seed = 1", "queue.station[1].servers = 2", "queue.station[2].servers = 2", "optimizer.batch = 5"}
	if got := present.Each(list, assignment.dotted); !slices.Equal(got, want) {
		t.Errorf("the keys are %q, want %q", got, want)
	}
}

func TestWhatIf(t *testing.T) {
	c, r := studied(t, mm1, farFromStart...)
	whatIfPage(t, c, r).says(t, "What if: shop", "2,000 replications of 100 jobs", "Not reliable at", "The best reliable setting",
		"start service = 0.6", "Figure 1. The objective and its gradient (slope) along service", "The reliable part of Figure 1", "horizon = 100")

	for i := range r.Points {
		r.Points[i].Reliable = false
	}
	r.Optimum, r.AtOptimum = nil, nil
	whatIfPage(t, c, r).says(t, "No point is reliable", "Figure 1.", "!Figure 2.")
}

func TestWhatIfUnderATarget(t *testing.T) {
	replay := []string{"whatif.method=replay", "whatif.points=7", "optimizer.budget=5000"}
	c, r := studied(t, mm1, append(replay, "objective.target=0.105", "whatif.servers=[1, 3]")...)
	whatIfPage(t, c, r).says(t, "mean latency at or below 0.105 s", "No setting meets the target", "Pool sizes", "1 service = 0.1 target missed",
		"Figure 2. The same jobs")

	c, r = studied(t, mm1, append(replay, "objective.measure=p99", "objective.target=3s")...)
	whatIfPage(t, c, r).says(t, "keeps the p99 latency at or below 3 s", "Note: p99 is at most 3 s where the share", "share slower than 3 s", "!(s)")

	c, r = studied(t, tandem, append(replay, "objective.target=3")...)
	whatIfPage(t, c, r).says(t, "along a , at b = 0.4", "along b , at a = 0.4", "<b>")
}

func TestUnreliablePointsLeaveTheAxisAlone(t *testing.T) {
	r := &whatif.Result{}
	for i, objective := range []float64{1e40, 3.2, 3, 3.1, -1e9} {
		r.Points = append(r.Points, whatif.Point{
			Axis: "a", Theta: map[string]float64{"a": float64(i)}, Reliable: math.Abs(objective) < 10,
			Objective: objective, Band: &[2]float64{0.99 * objective, 1.01 * objective},
		})
	}
	c := study{Result: r}.curve("a", "objective", func(p whatif.Point) (float64, *[2]float64) { return p.Objective, p.Band })
	cover := slices.DeleteFunc(c.Y.Cover, math.IsNaN)
	if lo, hi := slices.Min(cover), slices.Max(cover); math.Abs(lo-2.97) > 1e-9 || math.Abs(hi-3.232) > 1e-9 {
		t.Errorf("the axis is from %v to %v, want the reliable band", lo, hi)
	}
	for _, want := range []chart.Shade{{Name: "not reliable", From: 0, To: 0.5}, {Name: "not reliable", From: 3.5, To: 4}} {
		if !slices.Contains(c.Layers, chart.Layer(want)) {
			t.Errorf("%+v is missing", want)
		}
	}
}

func TestInABrowser(t *testing.T) {
	tab := browsertest.New(t)
	few, many := compared(t, tandem+twoVariants), compared(t, mm1+twoVariants)
	many.Variants = slices.Repeat(many.Variants, 15)
	many.Variants[0].Name = strings.Repeat("long", 50)
	c, r := studied(t, mm1, farFromStart...)
	r.Warnings = []string{odd}

	var opened []string
	for _, p := range []page{comparePage(t, few), comparePage(t, many), whatIfPage(t, c, r)} {
		path := filepath.Join(t.TempDir(), "report.html")
		if err := os.WriteFile(path, []byte(p), 0o600); err != nil {
			t.Fatal(err)
		}
		opened = append(opened, "file://"+path)
		tab.Open("file://"+path, 360)
		tab.Legible()
		if !strings.Contains(tab.Text(), odd) || browsertest.Eval[int](tab, "document.scripts.length") > 0 {
			t.Errorf("%s is not text in\n%s", odd, tab.Text())
		}
	}
	requests, messages := tab.Log()
	requests = slices.DeleteFunc(requests, func(url string) bool { return strings.HasPrefix(url, "data:") })
	if !slices.Equal(requests, opened) || len(messages) > 0 {
		t.Errorf("the reports asked for %q, and the console says %q", requests, messages)
	}
}
