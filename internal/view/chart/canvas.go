package chart

import (
	"fmt"
	"html"
	"html/template"
	"image"
	"image/color"
	"math"
	"regexp"
	"strconv"

	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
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
	height vg.Length
	ink    Ink
	width  vg.Length
	dashed bool
}

func newCanvas(size Size, class, title string) *canvas {
	c := &canvas{height: vg.Length(size.Height)}
	c.out = fmt.Appendf(nil, `<svg class="%s" viewBox="0 0 %g %g" role="img" aria-label="%s">`,
		class, size.Width, size.Height, html.EscapeString(title))
	return c
}

func (c *canvas) close() template.HTML { return template.HTML(c.out) + "</svg>" }

func (c *canvas) SetColor(ink color.Color)                     { c.ink, _ = ink.(Ink) }
func (c *canvas) SetLineWidth(w vg.Length)                     { c.width = w }
func (c *canvas) SetLineDash(pattern []vg.Length, _ vg.Length) { c.dashed = len(pattern) > 0 }

func (c *canvas) Stroke(p vg.Path) {
	if c.width <= 0 {
		return
	}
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
	for _, v := range [...]vg.Length{p.X, c.height - p.Y} {
		tenths := int64(math.Round(10 * max(float64(v), 0)))
		c.out = strconv.AppendInt(append(c.out, command), tenths/10, 10)
		c.out, command = append(c.out, '.', '0'+byte(tenths%10)), ' '
	}
}

// Only text is ever transformed, and [lettering] writes that.

func (*canvas) Push()                                  {}
func (*canvas) Pop()                                   {}
func (*canvas) Rotate(float64)                         {}
func (*canvas) Translate(vg.Point)                     {}
func (*canvas) Scale(_, _ float64)                     {}
func (*canvas) FillString(font.Face, vg.Point, string) {}
func (*canvas) DrawImage(vg.Rectangle, image.Image)    {}

// lettering measures text as gonum/plot does, but leaves aligning it to the
// browser, whose font may be another.
type lettering struct {
	text.Plain
	canvas *canvas
}

func (c *canvas) lettering() text.Handler { return lettering{text.Plain{Fonts: font.DefaultCache}, c} }

// Lines keeps a text on one line, as SVG does.
func (lettering) Lines(s string) []string { return []string{s} }

// exponents are set in ordinary digits, since few fonts have all the raised ones.
var exponents = regexp.MustCompile("[" + string(raised) + "]+$")

func (l lettering) Draw(_ vg.Canvas, s string, style text.Style, at vg.Point) {
	c := l.canvas
	rise := style.Height(s)*vg.Length(style.YAlign) - style.FontExtents().Ascent + style.Font.Size
	if style.YAlign == text.YTop {
		rise -= 3 // clear of the tick above it
	}
	anchor := [...]string{"start", "middle", "end"}[int(-2*style.XAlign)]
	c.SetColor(style.Color)
	c.out = fmt.Appendf(c.out, `<text class="%s" text-anchor="%s" `, html.EscapeString(string(c.ink)), anchor)
	if style.Rotation == 0 {
		c.out = fmt.Appendf(c.out, `x="%.1f" y="%.1f">`, at.X, c.height-at.Y-rise)
	} else {
		c.out = fmt.Appendf(c.out, `transform="translate(%.1f %.1f) rotate(-90)">`, at.X-rise, c.height-at.Y)
	}
	c.out = append(c.out, exponents.ReplaceAllStringFunc(html.EscapeString(s), func(exponent string) string {
		return `<tspan dy="-4.5" font-size="9.5">` + translate(exponent, raised, lowered) + "</tspan>"
	})...)
	c.out = append(c.out, "</text>"...)
}
