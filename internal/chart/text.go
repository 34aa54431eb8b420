package chart

import (
	"fmt"
	"html"
	"regexp"
	"strings"
	"unicode"

	"gonum.org/v1/plot/vg"
)

// fontSize is that of the stylesheet, in pixels.
const fontSize = 12

// textWidth estimates a width in Arial. It is only for leaving room: the browser,
// whose font may be another, does the aligning.
func textWidth(s string) vg.Length {
	var ems vg.Length
	for _, r := range s {
		switch {
		case strings.ContainsRune(" ,.:;!()[]/-fijlrt"+string(raised), r):
			ems += 0.33
		case strings.ContainsRune("@%MWmw…", r) || r > '−':
			ems++
		case unicode.IsUpper(r):
			ems += 0.72
		default:
			ems += 0.57
		}
	}
	return ems * fontSize
}

// shorten cuts the middle from a text that is wider than width, since names tend
// to differ at their ends.
func shorten(s string, width vg.Length) string {
	runes := []rune(s)
	for keep := min(len(runes)/2, 100); keep > 0 && textWidth(s) > width; keep-- {
		s = string(runes[:keep]) + "…" + string(runes[len(runes)-keep+1:])
	}
	return s
}

// exponents are set in ordinary digits, since few fonts have all the raised ones.
var exponents = regexp.MustCompile("[" + string(raised) + "]+$")

// text writes a line whose middle is level with at.
func (c *canvas) text(s string, at vg.Point, anchor string, upright bool) {
	if s == "" {
		return
	}
	place := `x="%.1f" y="%.1f"`
	if upright {
		place = `transform="translate(%.1f %.1f) rotate(-90)"`
	}
	s = exponents.ReplaceAllStringFunc(html.EscapeString(s), func(exponent string) string {
		return `<tspan dy="-4.5" font-size="9.5">` + translate(exponent, raised, lowered) + "</tspan>"
	})
	c.out = fmt.Appendf(c.out, `<text `+place+` dy="4" text-anchor="%s">%s</text>`, at.X, c.size.Y-at.Y, anchor, s)
}
