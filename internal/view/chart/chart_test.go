package chart

import (
	"encoding/xml"
	"fmt"
	"html/template"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
)

var small = Size{Width: 320, Height: 200}

type picture struct {
	Label string `xml:"aria-label,attr"`
	Paths []struct {
		Class string `xml:"class,attr"`
		D     string `xml:"d,attr"`
	} `xml:"svg>path"`
	Dots []struct {
		X float64 `xml:"cx,attr"`
		Y float64 `xml:"cy,attr"`
	} `xml:"circle"`
	Texts []string `xml:"text"`
}

func parse(t rapid.TB, svg template.HTML) (p picture) {
	t.Helper()
	if err := xml.Unmarshal([]byte(svg), &p); err != nil {
		t.Fatalf("%v in %s", err, svg)
	}
	return p
}

var vertex = regexp.MustCompile(`[ML]([^ ]+) ([^ML]+)`)

// shapes returns the vertices of each path whose class has the ink.
func (p picture) shapes(ink Ink) (all [][][2]float64) {
	for _, path := range p.Paths {
		if !strings.Contains(path.Class, string(ink)) {
			continue
		}
		var shape [][2]float64
		for _, m := range vertex.FindAllStringSubmatch(path.D, -1) {
			x, errX := strconv.ParseFloat(m[1], 64)
			y, errY := strconv.ParseFloat(m[2], 64)
			if errX != nil || errY != nil {
				x, y = math.NaN(), math.NaN()
			}
			shape = append(shape, [2]float64{x, y})
		}
		all = append(all, shape)
	}
	return all
}

// numbers are of every size, and often all but equal.
func numbers(n int) *rapid.Generator[[]float64] {
	odd := rapid.SampledFrom([]float64{0, 1, -1, 1e9, 1.8e9, 1e300, -1e300, 1e-290, 5e-324, math.MaxFloat64, -math.MaxFloat64, math.Inf(1), math.NaN()})
	return rapid.Custom(func(t *rapid.T) []float64 {
		one := rapid.OneOf(odd, rapid.Float64(), rapid.Float64Range(-10, 10))
		if rapid.Bool().Draw(t, "close") {
			centre := one.Draw(t, "centre")
			one = rapid.Map(rapid.IntRange(0, 17), func(k int) float64 { return centre * (1 + math.Pow10(-k)) })
		}
		return rapid.SliceOfN(one, n, n).Draw(t, "values")
	})
}

func TestAnyNumbersStayInThePicture(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(0, 5).Draw(t, "n")
		x, y, z := numbers(n).Draw(t, "x"), numbers(n).Draw(t, "y"), numbers(n).Draw(t, "z")
		axis := func(cover []float64) Axis {
			return Axis{Scale: Scale(rapid.IntRange(0, int(Time)).Draw(t, "scale")), Tight: rapid.Bool().Draw(t, "tight"), Cover: cover}
		}
		c := Chart{X: axis(x), Y: axis(Reach(y, 1, z))}
		pen, steps := Pen{Ink: Blue}, rapid.Bool().Draw(t, "steps")
		c.Add(Line{Pen: pen, X: x, Y: z, Steps: steps}, Band{Ink: Blue, X: x, Lo: y, Hi: z, Steps: steps}, Dots{Ink: Blue, X: z, Y: y})
		for i := range x {
			c.Add(Rule{Pen: pen, At: z[i]}, Rule{Pen: pen, At: z[i], Vertical: true}, Shade{From: x[i], To: z[i]})
		}
		svg := c.SVG(small)
		if strings.Contains(string(svg), "NaN") || strings.Contains(string(svg), "Inf") || len(svg) > 50_000 {
			t.Fatalf("the picture is %s", svg)
		}
		// The browser cuts the paths off at the edge of their box, which must be in the picture, like each dot.
		var corners [][2]float64
		for _, dot := range parse(t, svg).Dots {
			corners = append(corners, [2]float64{dot.X, dot.Y})
		}
		var boxes struct {
			All []struct {
				X      float64 `xml:"x,attr"`
				Y      float64 `xml:"y,attr"`
				Width  float64 `xml:"width,attr"`
				Height float64 `xml:"height,attr"`
				View   string  `xml:"viewBox,attr"`
			} `xml:"svg"`
		}
		if err := xml.Unmarshal([]byte(svg), &boxes); err != nil {
			t.Fatal(err)
		}
		for _, b := range boxes.All {
			if b.View != fmt.Sprint(b.X, b.Y, b.Width, b.Height) || b.Width < small.Width/3 {
				t.Fatalf("the box %+v moves its path, or is too narrow", b)
			}
			corners = append(corners, [2]float64{b.X, b.Y}, [2]float64{b.X + b.Width, b.Y + b.Height})
		}
		for _, v := range corners {
			if !(v[0] >= 0 && v[0] <= small.Width && v[1] >= 0 && v[1] <= small.Height) {
				t.Fatalf("%v is outside the picture", v)
			}
		}
	})
}

func TestEveryAxisCanBeRead(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		a := Axis{Scale: Scale(rapid.IntRange(0, int(Whole)).Draw(t, "scale")), Cover: numbers(2).Draw(t, "cover")}
		var labels []string
		for _, tick := range a.ruler().ticks(6) {
			if tick.label != "" {
				labels = append(labels, tick.label)
			}
		}
		if n := len(labels); n == 0 || n > 9 || len(slices.Compact(labels)) < n {
			t.Fatalf("the labels are %q", labels)
		}
	})
}

func TestPlaces(t *testing.T) {
	// On these axes the middle point is a third of the way along, and half way up.
	x, y := []float64{1, 10, 1000}, []float64{-2, 0, 2}
	c := Chart{X: Axis{Scale: Log, Cover: x}, Y: Axis{Cover: y}, Layers: []Layer{Line{Pen: Pen{Ink: Blue}, X: x, Y: y}}}
	line := parse(t, c.SVG(small)).shapes(Blue)[0]
	for i, want := range []float64{1.0 / 3, 0.5} {
		if got := (line[1][i] - line[0][i]) / (line[2][i] - line[0][i]); math.Abs(got-want) > 0.002 {
			t.Errorf("coordinate %d is %.3f of the way, want %.3f", i, got, want)
		}
	}
	if line[2][0] <= line[0][0] || line[2][1] >= line[0][1] {
		t.Errorf("%v does not rise to the right", line)
	}
}

func TestGapsAndSteps(t *testing.T) {
	x := []float64{1, 2, 3, 4, 5, 6, 7}
	for _, c := range []struct {
		name  string
		line  Line
		scale Scale
		want  []int // vertices of each path, and then a 1 for each dot
	}{
		{"NaN", Line{Y: []float64{1, 2, math.NaN(), 2, 3, 4, 5}}, Linear, []int{2, 4}},
		{"not positive", Line{Y: []float64{1, 2, 0, 3, -1, 4, 5}}, Log, []int{2, 2, 1}},
		{"steps", Line{Y: x, Steps: true}, Linear, []int{13}},
	} {
		c.line.X, c.line.Ink = x, Blue
		chart := Chart{X: Axis{Cover: x}, Y: Axis{Scale: c.scale, Cover: c.line.Y}, Layers: []Layer{c.line}}
		var got []int
		p := parse(t, chart.SVG(small))
		for _, shape := range p.shapes(Blue) {
			got = append(got, len(shape))
		}
		got = append(got, slices.Repeat([]int{1}, len(p.Dots))...)
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: the shapes have %v vertices, want %v", c.name, got, c.want)
		}
	}
}

func TestTextStaysText(t *testing.T) {
	const name = `"><script>&`
	c := &Chart{Title: name, X: Axis{Label: name}, Y: Axis{Rows: []string{name, "=1+1", "a\n" + strings.Repeat("界", 5000) + "z"}}}
	c.Add(Rule{Name: name, Pen: Pen{Ink: Blue}}, Rule{Name: name, Pen: Pen{Ink: Green}})
	p := parse(t, c.SVG(small))
	if p.Label != name || strings.Count(strings.Join(p.Texts, " "), name) != 2 || !slices.Contains(p.Texts, "=1+1") {
		t.Errorf("the picture is labelled %q, and says %q", p.Label, p.Texts)
	}
	if long := p.Texts[len(p.Texts)-2]; !regexp.MustCompile(`^a\n界{1,20}…界{1,20}z$`).MatchString(long) {
		t.Errorf("a long name became %q", long)
	}

	var legend struct {
		Items []string `xml:"li"`
	}
	if err := xml.Unmarshal([]byte(Legend(c, c)), &legend); err != nil || !slices.Equal(legend.Items, []string{name}) {
		t.Errorf("the legend says %q (%v)", legend.Items, err)
	}
}

func TestReach(t *testing.T) {
	if got := Reach([]float64{1, math.NaN(), 3}, 0.5, []float64{0, 4, 4.1, -1e9}); !slices.Equal(got, []float64{1, 3, 0, 4}) {
		t.Errorf("Reach = %v", got)
	}
}
