package chart

import (
	"html"
	"html/template"
	"slices"
	"strings"
)

// Legend lists the named layers of the charts, each name once. It is HTML, which
// wraps to any width.
func Legend(charts ...*Chart) template.HTML {
	var list strings.Builder
	var named []string
	for _, c := range charts {
		for _, layer := range c.Layers {
			name, sample := layer.sample()
			if name == "" || slices.Contains(named, name) {
				continue
			}
			named = append(named, name)
			swatch := newCanvas(Size{Width: 22, Height: 12}, "chart", "")
			sample.draw(swatch)
			list.WriteString("<li>" + string(swatch.close()) + html.EscapeString(name) + "</li>")
		}
	}
	if named == nil {
		return ""
	}
	return template.HTML(`<ul class="legend">` + list.String() + "</ul>")
}

func (l Line) sample() (string, Layer) { return l.Name, Rule{Pen: l.Pen, At: 0.5} }

func (r Rule) sample() (string, Layer) {
	r.At = 0.5
	return r.Name, r
}

func (b Band) sample() (string, Layer) {
	b.X, b.Lo, b.Hi = []float64{0, 1}, []float64{0, 0}, []float64{1, 1}
	return b.Name, b
}

func (d Dots) sample() (string, Layer) {
	d.X, d.Y = []float64{0.5}, []float64{0.5}
	return d.Name, d
}

func (s Shade) sample() (string, Layer) { return s.Name, Shade{From: 0, To: 1} }
