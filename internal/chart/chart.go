// Package chart draws with gonum/plot, to SVG that stands inline in a page. The
// SVG has no style of its own: [CSS] colours it, so that a page can have a dark
// scheme and a strict Content-Security-Policy.
//
// Any numbers may be drawn. One that an axis has no place for, such as NaN, or 0
// on a log scale, leaves a gap. Any text stays text.
//
// Of gonum/plot it takes only vg and vg/draw. The root package parses twelve fonts
// as it loads, which every command would pay for in time and in memory.
package chart

import (
	_ "embed"
	"html/template"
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

func (c *Chart) draw(size Size, class string) template.HTML {
	out := newCanvas(size, class, c.Title)
	f := drawAxes(out, c.X, c.Y)
	for _, layer := range c.Layers {
		layer.draw(f)
	}
	return out.close()
}
