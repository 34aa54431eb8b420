package chart

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/present"
)

// Layer is something drawn. One with a Name is in the [Legend]. Its slices
// are of one length.
type Layer interface {
	draw(*canvas)
	// sample returns the name, and what the legend draws beside it, on axes from 0 to 1.
	sample() (string, Layer)
}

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
)

// Pen says how a line is drawn.
type Pen struct {
	Ink          Ink
	Thin, Dashed bool
}

func (p Pen) class() string {
	return "line " + string(p.Ink) + present.When(!p.Thin, " thick") + present.When(p.Dashed, " dashed")
}

// Line joins points. One without a neighbour is a dot.
type Line struct {
	Name string
	Pen
	X, Y  []float64
	Steps bool // each value holds until the next
}

func (l Line) draw(c *canvas) {
	for _, s := range c.stretches(l.X, l.Y, l.Y, l.Steps) {
		if len(s.lower) == 1 {
			c.dot(string(l.Ink), 2.5, s.lower[0])
		} else {
			c.path(l.class(), s.lower...)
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

func (b Band) draw(c *canvas) {
	for _, s := range c.stretches(b.X, b.Lo, b.Hi, b.Steps) {
		slices.Reverse(s.upper)
		class := "wash " + string(b.Ink) + present.When(b.Deep, " deep") + present.When(len(s.lower) == 1, " line bar")
		c.path(class, append(s.lower, s.upper...)...)
	}
}

// Dots marks points.
type Dots struct {
	Name          string
	Ink           Ink
	X, Y          []float64
	Small, Hollow bool
}

func (d Dots) draw(c *canvas) {
	radius := 4.0
	if d.Small {
		radius = 2.25
	}
	for i := range d.X {
		c.dot(string(d.Ink)+present.When(d.Hollow, " hollow"), radius, point{c.x.place(d.X[i]), c.y.place(d.Y[i])})
	}
}

// Rule is a line across the whole chart.
type Rule struct {
	Name string
	Pen
	At       float64
	Vertical bool
}

// Target returns the rule that marks the limit of a target.
func Target(limit float64) Rule {
	return Rule{Name: "target", Pen: Pen{Ink: Green, Dashed: true}, At: limit}
}

func (r Rule) draw(c *canvas) {
	p := point{c.x.place(r.At), c.y.place(r.At)}
	x, y := c.pixel(p)
	switch {
	case r.Vertical && inView(p.x):
		c.segment(r.class(), x, c.top, 0, c.bottom-c.top)
	case !r.Vertical && inView(p.y):
		c.segment(r.class(), c.left, y, c.right-c.left, 0)
	}
}

// Shade greys a stretch of the X axis, from top to bottom.
type Shade struct {
	Name     string
	From, To float64
}

func (s Shade) draw(c *canvas) {
	from, to := c.x.place(s.From), c.x.place(s.To)
	if !math.IsNaN(from + to) {
		c.path("wash "+string(Grey), point{from, 0}, point{to, 0}, point{to, 1}, point{from, 1})
	}
}

// stretch is the two edges of a band, from one gap to the next.
type stretch struct{ lower, upper []point }

func (s *stretch) add(x, lo, hi float64) {
	s.lower, s.upper = append(s.lower, point{x, lo}), append(s.upper, point{x, hi})
}

// stretches places the values, and splits them where one has no place.
func (c *canvas) stretches(xs, lower, upper []float64, steps bool) []stretch {
	all := []stretch{{}}
	for i := range xs {
		x, lo, hi := c.x.place(xs[i]), c.y.place(lower[i]), c.y.place(upper[i])
		s := &all[len(all)-1]
		last := len(s.lower) - 1
		if steps && last >= 0 && !math.IsNaN(x) {
			s.add(x, s.lower[last].y, s.upper[last].y)
		}
		if math.IsNaN(x + lo + hi) {
			all = append(all, stretch{})
		} else {
			s.add(x, lo, hi)
		}
	}
	return slices.DeleteFunc(all, func(s stretch) bool { return s.lower == nil })
}
