// Package chart draws with gonum/plot, to SVG that stands inline in a page. The
// SVG has no style of its own: [CSS] colours it, so that a page can have a dark
// scheme and a strict Content-Security-Policy.
//
// Any numbers may be drawn. One that an axis has no place for, such as NaN, or 0
// on a log scale, leaves a gap. Any text stays text.
package chart

import (
	_ "embed"
	"html/template"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// CSS is what a page with charts must include.
//
//go:embed chart.css
var CSS string

// Chart is layers, the last on top, over a pair of axes.
type Chart struct {
	Title  string // for those who cannot see it; it is not drawn
	X, Y   Axis
	Layers []Layer
}

// Size is in CSS pixels. The page may scale a chart, and its text with it.
type Size struct{ Width, Height float64 }

// Add puts layers on top.
func (c *Chart) Add(layers ...Layer) { c.Layers = append(c.Layers, layers...) }

// SVG draws the chart.
func (c *Chart) SVG(size Size) template.HTML { return c.draw(size, "chart") }

// Responsive draws the chart twice. A phone shows the narrow one, whose text
// would otherwise shrink.
func (c *Chart) Responsive(wide, narrow Size) template.HTML {
	return c.draw(wide, "chart wide") + c.draw(narrow, "chart narrow")
}

// typeface has the widths of Arial and Helvetica, which the page asks for.
var typeface = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 12}

// gutter is about what an axis takes, in pixels, but for the labels of its ticks.
func gutter(a Axis) float64 {
	if a.Label == "" {
		return 14
	}
	return 32
}

// draw hands gonum/plot the unit square. The rulers have dealt with every range
// on which it would panic or search without end.
func (c *Chart) draw(size Size, class string) template.HTML {
	out := newCanvas(size, class, c.Title)
	f := frame{x: c.X.ruler(), y: c.Y.ruler(), text: text.Style{Color: Black, Font: typeface, Handler: out.lettering()}}

	p := plot.New()
	p.BackgroundColor = nil
	up, width := f.ticks(f.y, size.Height-gutter(c.X)-16, false, 0.4*size.Width), size.Width-gutter(c.Y)
	for _, t := range up {
		width = min(width, size.Width-gutter(c.Y)-float64(f.text.Width(t.Label)))
	}
	across := f.ticks(f.x, width, true, width)
	if c.X.Scale == Time {
		across = f.steady(across, width)
	}
	f.dress(&p.X, f.shorten(c.X.Label, width), across)
	f.dress(&p.Y, f.shorten(c.Y.Label, size.Height-20), up)
	p.X.Label.Padding, p.Y.Label.Padding = 5, 4

	grid := plotter.NewGrid()
	grid.Horizontal = draw.LineStyle{Color: gridInk, Width: 1}
	grid.Vertical = grid.Horizontal
	p.Add(grid)
	for _, layer := range c.Layers {
		p.Add(layer.plotters(f)...)
	}
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = 0, 1, 0, 1
	p.Draw(draw.Crop(draw.NewCanvas(out, vg.Length(size.Width), vg.Length(size.Height)), 1, -4, 4, -4))
	return out.close()
}

// frame is what a layer needs to place itself.
type frame struct {
	x, y ruler
	text text.Style
}

func (f frame) dress(a *plot.Axis, label string, ticks []plot.Tick) {
	a.Label.Text = label
	for _, style := range []*text.Style{&a.Label.TextStyle, &a.Tick.Label} {
		style.Color, style.Font, style.Handler = Grey, f.text.Font, f.text.Handler
	}
	a.LineStyle = draw.LineStyle{Color: axisInk, Width: 1}
	a.Tick.LineStyle, a.Tick.Length, a.Padding = a.LineStyle, 4, 0
	a.Tick.Marker = plot.ConstantTicks(ticks)
}

// ticks returns as many ticks as have room along an axis of the given length, with
// labels no wider than widest.
func (f frame) ticks(r ruler, length float64, across bool, widest float64) []plot.Tick {
	room := 22.0
	if across {
		room = 44
	}
	for most := min(int(length/room), 9); ; most-- {
		ticks, need := r.ticks(max(most, 2)), 0.0
		for i, t := range ticks {
			ticks[i] = plot.Tick{Value: r.place(t.Value), Label: f.shorten(t.Label, widest)}
			if !t.IsMinor() {
				need += float64(f.text.Width(ticks[i].Label)) + 16
			}
		}
		if !across || need <= length || most <= 2 {
			return ticks
		}
	}
}

// steady drops a label that would reach past the end of its axis. Making room for
// it would make a chart of the present twitch as time goes by.
func (f frame) steady(ticks []plot.Tick, length float64) []plot.Tick {
	return slices.DeleteFunc(ticks, func(t plot.Tick) bool { return (1-t.Value)*length < float64(f.text.Width(t.Label))/2 })
}

// shorten cuts the middle from a text that is wider than width, since names tend
// to differ at their ends.
func (f frame) shorten(s string, width float64) string {
	runes := []rune(s)
	for keep := min(len(runes)/2, 100); keep > 0 && float64(f.text.Width(s)) > width; keep-- {
		s = string(runes[:keep]) + "…" + string(runes[len(runes)-keep+1:])
	}
	return s
}
