package web

import (
	"html/template"
	"maps"
	"math"
	"slices"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/view/chart"
)

// card is one quantity: its value now, and its chart.
type card struct {
	Title, Value, Unit string
	Verdict            string // on the target
	Notes              []note
	chart              *chart.Chart
}

type note struct{ Label, Value string }

// Chart draws for a card of the grid, which is as wide as a phone.
func (k card) Chart() template.HTML { return k.chart.SVG(chart.Size{Width: 320, Height: 170}) }

// WideChart draws for a card that has a row to itself.
func (k card) WideChart() template.HTML {
	return k.chart.Responsive(chart.Size{Width: 760, Height: 260}, chart.Size{Width: 320, Height: 220})
}

func (p past) parameter(parameter config.Parameter, now client.Update) card {
	name, x := parameter.Name, p.axis.Cover
	theta := p.series(func(u client.Update) float64 { return component(u.Theta, name) })
	recommended := p.series(func(u client.Update) float64 { return component(u.Recommended, name) })
	lower := p.series(func(u client.Update) float64 { lo, _ := interval(u, name); return lo })
	upper := p.series(func(u client.Update) float64 { _, hi := interval(u, name); return hi })
	lo, hi := interval(now, name)

	c := &chart.Chart{Title: "The history of " + name, X: p.axis}
	c.Y.Cover = append(chart.Reach(slices.Concat(theta, recommended), 0.5, lower, upper), lo, hi)
	steps := p.axis.Scale == chart.Time // an update holds until the next, which may be long
	line := func(label string, ink chart.Ink, y []float64) chart.Line {
		return chart.Line{Name: label, Pen: chart.Pen{Ink: ink}, X: x, Y: y, Steps: steps}
	}
	if p.any(func(u client.Update) bool { return len(u.Interval) > 0 }) {
		c.Add(chart.Band{Name: "95% interval for the optimum", Ink: chart.Blue, X: x, Lo: lower, Hi: upper, Steps: steps})
	}
	if p.any(func(u client.Update) bool { return !maps.Equal(u.Theta, u.Recommended) }) {
		c.Add(line("recommended", chart.Blue, recommended), line("θ as published", chart.Vermilion, theta))
	} else {
		c.Add(line("θ, as recommended", chart.Blue, theta))
	}
	return setting(parameter, now, c)
}

// setting gives a parameter's numbers, to the digits that its interval warrants
// and at least three.
func setting(parameter config.Parameter, now client.Update, c *chart.Chart) card {
	name := parameter.Name
	lo, hi := interval(now, name)
	spell := func(v float64) string { return chart.Within(v, min((hi-lo)/2, math.Abs(v)/10)) }
	k := card{Title: name, Value: spell(component(now.Theta, name)), chart: c}
	if parameter.Resolution > 0 || now.State == client.Pinned || !iterated(now) {
		k.Value = chart.Exact(component(now.Theta, name))
	}
	ends := "none at present"
	if lo <= hi {
		ends = spell(lo) + " to " + spell(hi)
	}
	k.Notes = []note{
		{"Recommended", spell(component(now.Recommended, name))},
		{"95% interval", ends},
		{"Bounds", chart.Exact(parameter.Min) + " to " + chart.Exact(parameter.Max)},
	}
	return k
}

// result is the card of an estimate. Its chart also shows the values in cover.
func (p past) result(title, unit string, now client.Update, value func(client.Update) float64, cover ...float64) card {
	y := p.estimates(value)
	c := &chart.Chart{Title: "The history of the " + title, X: p.axis}
	c.Y = chart.Axis{Scale: chart.ScaleFor(y), Cover: append(cover, y...)}
	c.Add(chart.Line{Pen: chart.Pen{Ink: chart.Black, Thin: true}, X: p.axis.Cover, Y: y})
	return card{Title: capital(title), Value: chart.Number(orNaN(value(now), iterated(now)), 4), Unit: unit, chart: c}
}

func (p past) objective(s Subject, now client.Update) card {
	title := "objective"
	if s.HasTarget {
		title = "cost"
	}
	k := p.result(title, "", now, func(u client.Update) float64 { return u.Objective })
	k.Notes = []note{{"Mean so far, learning included", chart.Number(orNaN(now.MeanObjective, iterated(now)), 4)}}
	return k
}

func (p past) measure(s Subject, now client.Update) card {
	name, unit := chart.Measure(s.Gradient)
	measure := func(u client.Update) float64 { return u.Measure }
	if !s.HasTarget {
		k := p.result(name, unit, now, measure)
		k.Notes = []note{{"Recent, at the recommended θ", ""}}
		return k
	}
	target := s.Target
	k := p.result(name, unit, now, measure, target)
	k.chart.Add(chart.Rule{Pen: chart.Pen{Ink: chart.Green, Dashed: true}, At: target})
	k.Notes = []note{{"Target, dashed", "at most " + chart.Exact(target) + " " + unit}}
	if now.Target != nil {
		k.Verdict = now.Target.State
	}
	return k
}

func (p past) arrivals(now client.Update) card {
	k := p.result("arrival rate", "jobs/s", now, func(u client.Update) float64 { return u.ArrivalRate }, 0)
	k.Notes = []note{{"Recent, in the jobs’ own time", ""}}
	return k
}
