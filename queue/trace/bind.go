package trace

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/thetad/thetad/queue"
)

// newParser returns the parser for f, which is the given format as a dialect completed it.
func newParser(given, f *Format, d *dialect, m *queue.Model) (*parser, error) {
	p := &parser{
		columnSet: columnSet{aliases: d.aliases},
		absent:    d.absent,
		calendar: calendar{
			unit: f.TimeUnit, scale: scales[f.TimeUnit], anyEpoch: d.name != "",
			zone: f.Zone, order: f.DateOrder,
		},
		durationUnit:       scales[cmp.Or(f.DurationUnit, f.TimeUnit)],
		decimalsAreSeconds: d.decimalsAreSeconds && given.DurationUnit == "",
		names:              map[string]string{},
	}
	if m != nil {
		for i, s := range m.Stations {
			p.stations = append(p.stations, cmp.Or(s.Name, strconv.Itoa(i)))
		}
	}
	p.addColumns(f)
	for _, c := range slices.Concat(p.columns, p.logged) {
		if f.Decimal != "" {
			c.mark = f.Decimal[0]
		} else if d.templates != nil || d.decimalsAreSeconds {
			c.mark = '.' // no spreadsheet has saved such a log
		}
	}
	p.row.Station, p.row.Visits = queue.AnyStation, make([]queue.Visit, len(p.stages))
	return p, p.addConditions(given, d)
}

func (p *parser) addColumns(f *Format) {
	add := func(key, name string, kind kind) *column {
		if name == "" {
			return nil
		}
		c := p.add(key, name, kind, false)
		p.columns = append(p.columns, c)
		return c
	}
	p.arrival = add("arrival", f.Arrival, kindTime)
	timed := f.Work == "" && len(f.Stages) == 0
	if timed || p.arrival == nil {
		p.end = add("end", f.End, kindTime)
	}
	if p.arrival == nil || timed && p.end == nil {
		p.sojourn = add("sojourn", f.Sojourn, kindNumber)
	}
	for i, s := range f.Stages {
		key := "stages"
		if p.stations != nil {
			key += "." + p.stations[i]
		}
		p.stages = append(p.stages, stageColumns{
			add(key+".work", s.Work, kindNumber), add(key+".start", s.Start, kindTime), add(key+".end", s.End, kindTime),
		})
	}
	if timed {
		p.stages = []stageColumns{{start: add("start", f.Start, kindTime)}}
	} else if f.Work != "" {
		p.stages = []stageColumns{{work: add("work", f.Work, kindNumber)}}
	}
	p.instance, p.station = add("instance", f.Instance, kindName), add("station", f.Station, kindName)
	for _, s := range f.Theta {
		p.theta = append(p.theta, add("theta", s.Column, kindNumber))
		p.row.Theta = append(p.row.Theta, s.Value)
	}
}

// addConditions compiles the user's conditions, and the dialect's. The columns of
// the latter are optional, since a tool can be told to leave fields out.
func (p *parser) addConditions(given *Format, d *dialect) error {
	var sources []string
	for _, s := range []struct {
		key, source string
		asked       bool
	}{
		{"where", given.Where, true},
		{"where", d.always, false},
		{"usual", d.usual, false},
		{"failed", cmp.Or(given.Failed, d.keys.Failed), given.Failed != ""},
	} {
		if s.source == "" {
			continue
		}
		c, err := newCondition(s.key, s.source)
		if err != nil {
			return err
		}
		if s.key == "usual" && given.Where != "" && c.overlaps(p.where[0]) {
			continue
		}
		for i, o := range c.operands {
			// Whether a log has an alias, or a key of spans, shows only in its rows.
			optional := !s.asked || d.spans || d.aliases[o.name] != nil
			c.operands[i].column = p.add(s.key, o.name, kindName, optional)
		}
		if s.asked {
			p.asked = append(p.asked, c)
		}
		if s.key == "failed" {
			p.failed = c
		} else {
			p.where = append(p.where, c)
			sources = append(sources, s.source)
		}
	}
	p.selection = cmp.Or(strings.Join(sources, " and "), "that it has ended")
	return nil
}
