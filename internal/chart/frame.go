package chart

import (
	"math"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// frame is the area inside the axes.
type frame struct {
	draw.Canvas
	x, y ruler
}

// These are in pixels.
const (
	lineHeight = 15 // of text
	tickLength = 4
	edge       = 8 // above and to the right, for the half of a label that juts out
)

// drawAxes lays out the canvas, and draws all but the layers.
func drawAxes(out *canvas, x, y Axis) frame {
	f := frame{Canvas: out.area(), x: x.ruler(), y: y.ruler()}
	whole := f.Rectangle
	f.Min.Y, f.Max.Y, f.Max.X = 2*tickLength+lineHeight+room(x.Label), whole.Max.Y-edge, whole.Max.X-edge

	up := f.y.ticks(min(max(int(f.Size().Y/22), 2), 9))
	for i := range up {
		up[i].label = shorten(up[i].label, 0.4*whole.Max.X)
		f.Min.X = max(f.Min.X, textWidth(up[i].label))
	}
	f.Min.X += 2*tickLength + room(y.Label)

	for _, t := range up {
		at := f.Y(f.y.place(t.value))
		f.tick(t, vg.Point{X: f.Min.X, Y: at}, vg.Point{X: -1}, f.Size().X)
		out.text(t.label, vg.Point{X: f.Min.X - 2*tickLength + 1, Y: at}, "end", false)
	}
	for _, t := range f.across() {
		at := f.X(f.x.place(t.value))
		f.tick(t, vg.Point{X: at, Y: f.Min.Y}, vg.Point{Y: -1}, f.Size().Y)
		if at+textWidth(t.label)/2 < whole.Max.X+edge {
			out.text(t.label, vg.Point{X: at, Y: f.Min.Y - tickLength - lineHeight/2 - 2}, "middle", false)
		}
	}
	f.StrokeLines(draw.LineStyle{Color: axisInk, Width: 1}, []vg.Point{{X: f.Min.X, Y: f.Max.Y}, f.Min, {X: f.Max.X, Y: f.Min.Y}})
	out.text(shorten(x.Label, f.Size().X), vg.Point{X: f.Center().X, Y: lineHeight / 2}, "middle", false)
	out.text(shorten(y.Label, f.Size().Y+2*edge), vg.Point{X: lineHeight/2 - 1, Y: f.Center().Y}, "middle", true)
	return f
}

// room is what the label of an axis takes.
func room(label string) vg.Length {
	if label == "" {
		return 0
	}
	return lineHeight + 4
}

// across returns as many ticks as have room for their labels along the X axis.
func (f frame) across() []tick {
	for most := min(int(f.Size().X/44), 9); ; most-- {
		ticks, need := f.x.ticks(max(most, 2)), vg.Length(0)
		for _, t := range ticks {
			if t.label != "" {
				need += textWidth(t.label) + 16
			}
		}
		if need <= f.Size().X || most <= 2 {
			return ticks
		}
	}
}

// tick draws a mark outward from a point and, if it has a label, a line of the grid inward.
func (f frame) tick(t tick, at, outward vg.Point, depth vg.Length) {
	length := vg.Length(tickLength / 2)
	if t.label != "" {
		length = tickLength
		f.StrokeLines(draw.LineStyle{Color: gridInk, Width: 1}, []vg.Point{at, at.Sub(outward.Scale(depth))})
	}
	f.StrokeLines(draw.LineStyle{Color: axisInk, Width: 1}, []vg.Point{at, at.Add(outward.Scale(length))})
}

// run is a stretch of points that all have a place.
type run struct{ lower, upper []vg.Point }

func (r *run) add(x, lo, hi vg.Length) {
	r.lower, r.upper = append(r.lower, vg.Point{X: x, Y: lo}), append(r.upper, vg.Point{X: x, Y: hi})
}

func (f frame) runs(xs, lower, upper []float64, steps bool) (runs []run) {
	broken := true
	for i := range xs {
		x, lo, hi := f.x.place(xs[i]), f.y.place(lower[i]), f.y.place(upper[i])
		if steps && !broken && !math.IsNaN(x) {
			last := &runs[len(runs)-1]
			last.add(f.X(x), last.lower[len(last.lower)-1].Y, last.upper[len(last.upper)-1].Y)
		}
		if math.IsNaN(x + lo + hi) {
			broken = true
			continue
		}
		if broken {
			runs, broken = append(runs, run{}), false
		}
		runs[len(runs)-1].add(f.X(x), f.Y(lo), f.Y(hi))
	}
	return runs
}

func (f frame) line(style draw.LineStyle, points ...vg.Point) {
	f.StrokeLines(style, f.ClipLinesXY(points)...)
}

// dot draws nothing outside the frame.
func (f frame) dot(ink Ink, radius vg.Length, at vg.Point) {
	f.DrawGlyph(draw.GlyphStyle{Color: ink, Radius: radius, Shape: draw.CircleGlyph{}}, at)
}
