package web

import (
	"fmt"
	"html/template"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/view/chart"
)

var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.ParseFS(assets, "assets/page.html"))
})

// view is the page in words and pictures.
type view struct {
	Name, Goal, Meaning string
	State               client.State
	Warnings            []string

	Waiting    bool // for the first iteration
	Live       bool
	Parameters []card
	Few, Many  bool // few parameters have a row each; many come after the results
	Legend     template.HTML
	Results    []card
	Counts     []count

	Updated string
	About   []fact
}

type count struct {
	Label, Value, Meaning string
	Bad                   bool
}

type fact struct {
	Label string
	Lines []string
}

var meanings = map[client.State]string{
	client.Tuning:   "θ follows the recommendation.",
	client.Advising: "θ stays at its start. Only the recommendation moves.",
	client.Paused:   "An operator has paused θ.",
	client.Pinned:   "An operator has pinned θ.",
	client.Done:     "The run has ended.",
}

func newView(s state) view {
	c, u, published := s.subject, s.update, last(s.history)
	if !s.leading && published.Seq > u.Seq {
		u = published // a standby shows what the leader has published
	}
	v := view{
		Name: c.Name, State: u.State, Meaning: meanings[u.State], Live: c.Live,
		Warnings: warnings(s, u), Counts: counts(u), About: about(c.About),
		Few: len(c.Parameters) <= 2, Many: len(c.Parameters) > 6,
	}
	for _, f := range v.About {
		if f.Label == "Goal" {
			v.Goal = "The goal is to " + f.Lines[0] + "."
		}
	}
	if !s.leading && v.Live && u.Seq > 0 {
		v.Meaning += " This daemon is a standby."
	}
	if published.Seq > 0 {
		v.Updated = published.Time.Local().Format("Jan 2, 15:04:05 MST")
	}

	p := newPast(c, s.history, u)
	v.Waiting = !p.any(iterated)
	var charts []*chart.Chart
	for _, parameter := range c.Parameters {
		k := p.parameter(parameter, u)
		v.Parameters, charts = append(v.Parameters, k), append(charts, k.chart)
	}
	if !v.Waiting {
		v.Legend, v.Results = chart.Legend(charts...), []card{p.objective(c, u), p.measure(c, u), p.arrivals(u)}
	}
	return v
}

func warnings(s state, u client.Update) (list []string) {
	for _, w := range slices.Concat(u.Warnings, s.subject.Warnings) {
		if !slices.Contains(list, w) {
			list = append(list, w)
		}
	}
	if s.partial {
		list = append(list, "the history cannot be read from NATS just now, so the charts may lack some of it")
	}
	return list
}

func counts(u client.Update) []count {
	list := []count{
		{Label: "Updates", Value: chart.Count(int64(u.Seq)), Meaning: "published"},
		{Label: "Iterations", Value: chart.Count(u.N), Meaning: "optimizer steps"},
		{Label: "Jobs used", Value: chart.Count(u.Jobs), Meaning: "by those steps"},
	}
	if u.Counts != nil {
		list = append(list,
			count{"Received", chart.Count(u.Received), "valid jobs", false},
			count{"Rejected", chart.Count(u.Rejected), "not valid", u.Rejected > 0},
			count{"Late", chart.Count(u.Late), "but still used", false},
			count{"Lost", chart.Count(u.Lost), "gone unread", u.Lost > 0})
	}
	if u.ModelError != nil {
		list = append(list, count{Label: "Model error", Value: fmt.Sprintf("%.1f%%", 100**u.ModelError), Meaning: "in the waits"})
	}
	return list
}

// about splits the configuration's description, whose labels stand at the left margin.
func about(description string) (facts []fact) {
	for line := range strings.Lines(description) {
		label, text, _ := strings.Cut(line, " ")
		if label != "" || facts == nil {
			facts = append(facts, fact{Label: label})
		}
		last := &facts[len(facts)-1]
		last.Lines = append(last.Lines, strings.TrimSpace(text))
	}
	return facts
}

func capital(s string) string {
	first, size := utf8.DecodeRuneInString(s)
	return string(unicode.ToUpper(first)) + s[size:]
}
