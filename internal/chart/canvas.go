package chart

import (
	"fmt"
	"html"
	"html/template"
	"image"
	"image/color"
	"math"
	"strconv"

	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Ink is a colour by its class in [CSS].
type Ink string

// The inks. Those with a hue are of Okabe and Ito, "Color Universal Design", and
// stay apart under each kind of colour blindness.
const (
	Black     Ink = "ink-black" // that of the text, so light on a dark page
	Grey      Ink = "ink-grey"
	Blue      Ink = "ink-blue"
	Vermilion Ink = "ink-vermilion"
	Green     Ink = "ink-green"

	axisInk Ink = "ink-axis"
	gridInk Ink = "ink-grid"
)

// RGBA lets an Ink pass through gonum/plot as a colour.
func (Ink) RGBA() (r, g, b, a uint32) { return color.Black.RGBA() }

// An ink is also a translucent fill, a deeper one, and an outline around the page's colour.

func (i Ink) wash() Ink   { return i + " wash" }
func (i Ink) deep() Ink   { return i + " deep" }
func (i Ink) hollow() Ink { return i + " hollow" }

// canvas is a [vg.Canvas] that writes SVG. It stands in for vgsvg, which writes
// style attributes and fixed colours. A unit of length is a pixel.
type canvas struct {
	out    []byte
	size   vg.Point
	ink    Ink
	width  vg.Length
	dashed bool
}

func newCanvas(size Size, class, title string) *canvas {
	c := &canvas{size: vg.Point{X: vg.Length(size.Width), Y: vg.Length(size.Height)}}
	c.out = fmt.Appendf(nil, `<svg class="%s" viewBox="0 0 %g %g" role="img" aria-label="%s">`,
		class, size.Width, size.Height, html.EscapeString(title))
	return c
}

func (c *canvas) area() draw.Canvas    { return draw.NewCanvas(c, c.size.X, c.size.Y) }
func (c *canvas) close() template.HTML { return template.HTML(c.out) + "</svg>" }

func (c *canvas) SetColor(ink color.Color)                     { c.ink, _ = ink.(Ink) }
func (c *canvas) SetLineWidth(w vg.Length)                     { c.width = w }
func (c *canvas) SetLineDash(pattern []vg.Length, _ vg.Length) { c.dashed = len(pattern) > 0 }

func (c *canvas) Stroke(p vg.Path) {
	class := "line "
	if c.dashed {
		class = "line dashed "
	}
	c.out = fmt.Appendf(c.out, `<path class="%s%s" stroke-width="%g"`, class, html.EscapeString(string(c.ink)), float64(c.width))
	c.path(p)
}

func (c *canvas) Fill(p vg.Path) {
	c.out = fmt.Appendf(c.out, `<path class="%s"`, html.EscapeString(string(c.ink)))
	c.path(p)
}

func (c *canvas) path(p vg.Path) {
	c.out = append(c.out, ` d="`...)
	for _, part := range p {
		switch part.Type {
		case vg.MoveComp:
			c.point('M', part.Pos)
		case vg.LineComp:
			c.point('L', part.Pos)
		case vg.ArcComp: // only ever a whole circle, from its right-hand end
			c.out = fmt.Appendf(c.out, "a%[1]g %[1]g 0 1 0 -%[2]g 0a%[1]g %[1]g 0 1 0 %[2]g 0", float64(part.Radius), float64(2*part.Radius))
		case vg.CloseComp:
			c.out = append(c.out, 'Z')
		}
	}
	c.out = append(c.out, `"/>`...)
}

// point writes tenths of a pixel, by way of integers, which are much the faster.
func (c *canvas) point(command byte, p vg.Point) {
	for _, v := range [...]vg.Length{p.X, c.size.Y - p.Y} {
		tenths := int64(math.Round(10 * max(float64(v), 0)))
		c.out = strconv.AppendInt(append(c.out, command), tenths/10, 10)
		c.out, command = append(c.out, '.', '0'+byte(tenths%10)), ' '
	}
}

// No layer is transformed, and [canvas.text] needs no font.

func (*canvas) Push()                                  {}
func (*canvas) Pop()                                   {}
func (*canvas) Rotate(float64)                         {}
func (*canvas) Translate(vg.Point)                     {}
func (*canvas) Scale(_, _ float64)                     {}
func (*canvas) FillString(font.Face, vg.Point, string) {}
func (*canvas) DrawImage(vg.Rectangle, image.Image)    {}
