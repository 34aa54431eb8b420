package chart

import (
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Layer is something drawn. One with a Name is in the [Legend]. Its slices
// are of one length.
type Layer interface {
	plotters(frame) []plot.Plotter
	// sample returns the name, and a like layer across the unit square.
	sample() (string, Layer)
}

// Pen says how a line is drawn.
type Pen struct {
	Ink          Ink
	Thin, Dashed bool
}

func (p Pen) style() draw.LineStyle {
	style := draw.LineStyle{Color: p.Ink, Width: 1.8}
	if p.Thin {
		style.Width = 1.1
	}
	if p.Dashed {
		style.Dashes = []vg.Length{1} // the pattern is the stylesheet's
	}
	return style
}

// Line joins points. One without a neighbour is a dot.
type Line struct {
	Name string
	Pen
	X, Y  []float64
	Steps bool // each value holds until the next
}

func (l Line) plotters(f frame) (all []plot.Plotter) {
	for _, run := range f.runs(l.X, l.Y, l.Y, l.Steps) {
		if len(run.lower) == 1 {
			all = append(all, scatter(run.lower, l.Ink, 2.5))
		} else {
			all = append(all, &plotter.Line{XYs: run.lower, LineStyle: l.style()})
		}
	}
	return all
}

// Band fills the space between two lines. Where it has no width, it is a bar.
type Band struct {
	Name      string
	Ink       Ink
	X, Lo, Hi []float64
	Deep      bool // in a deeper tint
	Steps     bool // as in a [Line]
}

func (b Band) plotters(f frame) (all []plot.Plotter) {
	tint := b.Ink.wash()
	if b.Deep {
		tint = tint.deep()
	}
	for _, run := range f.runs(b.X, b.Lo, b.Hi, b.Steps) {
		slices.Reverse(run.upper)
		outline := slices.Concat(run.lower, run.upper)
		if len(outline) == 2 {
			all = append(all, &plotter.Line{XYs: outline, LineStyle: draw.LineStyle{Color: tint, Width: 5}})
		} else {
			all = append(all, &plotter.Polygon{XYs: []plotter.XYs{outline}, Color: tint})
		}
	}
	return all
}

// Dots marks points.
type Dots struct {
	Name          string
	Ink           Ink
	X, Y          []float64
	Small, Hollow bool
}

func (d Dots) plotters(f frame) []plot.Plotter {
	var points plotter.XYs
	for _, run := range f.runs(d.X, d.Y, d.Y, false) {
		points = append(points, run.lower...)
	}
	ink, radius := d.Ink, vg.Length(4)
	if d.Hollow {
		ink = ink.hollow()
	}
	if d.Small {
		radius = 2.25
	}
	return []plot.Plotter{scatter(points, ink, radius)}
}

func scatter(points plotter.XYs, ink Ink, radius vg.Length) plot.Plotter {
	points = slices.DeleteFunc(points, func(p plotter.XY) bool { return !inView(p.X) || !inView(p.Y) })
	// As a bare Plotter it asks for no room, so that charts with equal axes are equal.
	return struct{ plot.Plotter }{&plotter.Scatter{
		XYs: points, GlyphStyle: draw.GlyphStyle{Color: ink, Radius: radius, Shape: draw.CircleGlyph{}},
	}}
}

// Rule is a line across the whole chart.
type Rule struct {
	Name string
	Pen
	At       float64
	Vertical bool
}

func (r Rule) plotters(f frame) []plot.Plotter {
	at := f.y.place(r.At)
	ends := plotter.XYs{{X: 0, Y: at}, {X: 1, Y: at}}
	if r.Vertical {
		at = f.x.place(r.At)
		ends = plotter.XYs{{X: at, Y: 0}, {X: at, Y: 1}}
	}
	if !inView(at) {
		return nil
	}
	return []plot.Plotter{&plotter.Line{XYs: ends, LineStyle: r.style()}}
}

// Shade greys a stretch of the X axis, from top to bottom.
type Shade struct {
	Name     string
	From, To float64
}

func (s Shade) plotters(f frame) []plot.Plotter {
	f.y = unit
	return Band{Ink: Grey, X: []float64{s.From, s.To}, Lo: []float64{0, 0}, Hi: []float64{1, 1}}.plotters(f)
}

var unit = ruler{lo: 0, hi: 1}

// run is a stretch of points that all have a place, in the unit square.
type run struct{ lower, upper plotter.XYs }

func (r *run) add(x, lo, hi float64) {
	r.lower, r.upper = append(r.lower, plotter.XY{X: x, Y: lo}), append(r.upper, plotter.XY{X: x, Y: hi})
}

func (f frame) runs(xs, lower, upper []float64, steps bool) (runs []run) {
	broken := true
	for i := range xs {
		x, lo, hi := f.x.place(xs[i]), f.y.place(lower[i]), f.y.place(upper[i])
		if steps && !broken && !math.IsNaN(x) {
			last := &runs[len(runs)-1]
			last.add(x, last.lower[len(last.lower)-1].Y, last.upper[len(last.upper)-1].Y)
		}
		if math.IsNaN(x + lo + hi) {
			broken = true
			continue
		}
		if broken {
			runs, broken = append(runs, run{}), false
		}
		runs[len(runs)-1].add(x, lo, hi)
	}
	return runs
}
