package chart

import (
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Layer is something drawn. One with a Name is in the [Legend]. Its slices
// are of one length.
type Layer interface {
	draw(frame)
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

func (l Line) draw(f frame) {
	for _, run := range f.runs(l.X, l.Y, l.Y, l.Steps) {
		if len(run.lower) == 1 {
			f.dot(l.Ink, 2.5, run.lower[0])
		} else {
			f.line(l.style(), run.lower...)
		}
	}
}

// Band fills the space between two lines. Where it has no width, it is a bar.
type Band struct {
	Name      string
	Ink       Ink
	X, Lo, Hi []float64
	Deep      bool // in a deeper tint
	Steps     bool // as in a [Line]
}

func (b Band) draw(f frame) {
	tint := b.Ink.wash()
	if b.Deep {
		tint = tint.deep()
	}
	for _, run := range f.runs(b.X, b.Lo, b.Hi, b.Steps) {
		slices.Reverse(run.upper)
		if outline := slices.Concat(run.lower, run.upper); len(outline) == 2 {
			f.line(draw.LineStyle{Color: tint, Width: 5}, outline...)
		} else {
			f.FillPolygon(tint, f.ClipPolygonXY(outline))
		}
	}
}

// Dots marks points.
type Dots struct {
	Name          string
	Ink           Ink
	X, Y          []float64
	Small, Hollow bool
}

func (d Dots) draw(f frame) {
	ink, radius := d.Ink, vg.Length(4)
	if d.Hollow {
		ink = ink.hollow()
	}
	if d.Small {
		radius = 2.25
	}
	for _, run := range f.runs(d.X, d.Y, d.Y, false) {
		for _, point := range run.lower {
			f.dot(ink, radius, point)
		}
	}
}

// Rule is a line across the whole chart.
type Rule struct {
	Name string
	Pen
	At       float64
	Vertical bool
}

func (r Rule) draw(f frame) {
	line := Line{Pen: r.Pen, X: []float64{0, 1}, Y: []float64{r.At, r.At}}
	if r.Vertical {
		f.y, line.X, line.Y = unit, line.Y, line.X
	} else {
		f.x = unit
	}
	line.draw(f)
}

// Shade greys a stretch of the X axis, from top to bottom.
type Shade struct {
	Name     string
	From, To float64
}

func (s Shade) draw(f frame) {
	f.y = unit
	Band{Ink: Grey, X: []float64{s.From, s.To}, Lo: []float64{0, 0}, Hi: []float64{1, 1}}.draw(f)
}

var unit = ruler{lo: 0, hi: 1}
