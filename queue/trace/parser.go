package trace

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/thetad/thetad/queue"
)

// row is what one row of a log says.
type row struct {
	arrival instant
	queue.Record
}

// parser reads the cells of a row. Columns that the format does without are nil.
type parser struct {
	columns               []*column
	arrival, end, sojourn *column
	instance, station     *column
	stages                []stageColumns
	theta                 []*column

	calendar     calendar
	number       number
	durationUnit scale
	stations     []string          // names, by index
	instances    map[string]string // so that a name is allocated once

	row     row
	culprit *column // the column that was read last
}

type stageColumns struct{ work, start, end *column }

const (
	errStation     flaw = "is not the name of a station"
	errEarlyStart  flaw = "is before the job arrived there"
	errEarlyEnd    flaw = "ends the job before it arrived or started"
	errMixedAmount flaw = "mixes durations and plain numbers in one column"
)

// newParser returns the parser for a format that has been checked.
func newParser(f *Format, m *queue.Model) *parser {
	p := &parser{
		calendar:     calendar{unit: f.TimeUnit, scale: scales[f.TimeUnit], zone: f.Zone, order: f.DateOrder},
		durationUnit: scales[cmp.Or(f.DurationUnit, f.TimeUnit)],
		instances:    map[string]string{},
	}
	add := func(key, name string, kind kind) *column {
		if name == "" {
			return nil
		}
		c := &column{key: key, name: name, kind: kind}
		if f.Decimal != "" {
			c.mark = f.Decimal[0]
		}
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
		key := "stages." + m.Stations[i].Name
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
	for i, s := range m.Stations {
		p.stations = append(p.stations, cmp.Or(s.Name, strconv.Itoa(i)))
	}
	p.row.Station, p.row.Visits = queue.AnyStation, make([]queue.Visit, len(p.stages))
	return p
}

// parse fills p.row. Its error is a flaw or a question, about p.culprit.
func (p *parser) parse() error {
	end, err := p.parseSpan()
	if err != nil {
		return err
	}
	reached := p.row.arrival
	for i := range p.stages {
		s, v := &p.stages[i], &p.row.Visits[i]
		if s.work != nil {
			v.HasWork = true
			v.Work, err = p.work(s.work)
		} else {
			reached, err = p.parseVisit(s, v, reached, end)
		}
		if err != nil {
			return err
		}
	}
	for i, c := range p.theta {
		if c == nil {
			continue
		}
		p.row.Theta[i], err = p.float(c)
		if err != nil {
			return err
		}
	}
	return p.parseNames()
}

// parseSpan sets the row's arrival, and returns its end if the log has one.
func (p *parser) parseSpan() (end instant, err error) {
	if p.arrival != nil {
		p.row.arrival, err = p.time(p.arrival, true)
		if err != nil {
			return end, err
		}
	}
	if p.end != nil {
		end, err = p.time(p.end, p.arrival == nil)
		if err != nil {
			return end, err
		}
	}
	if p.sojourn == nil {
		return end, nil
	}
	p.culprit = p.sojourn
	sojourn, err := p.number.duration(p.sojourn, p.durationUnit)
	if p.arrival == nil {
		p.row.arrival = end.minus(sojourn)
		return end, err
	}
	return p.row.arrival.plus(sojourn), err
}

// parseVisit reads the times of a stage that the job reached no earlier than
// reached, and returns its end. That is jobEnd unless the stage has its own.
func (p *parser) parseVisit(s *stageColumns, v *queue.Visit, reached, jobEnd instant) (end instant, err error) {
	if s.start != nil {
		start, err := p.time(s.start, false)
		if err != nil {
			return end, err
		}
		if p.precedes(start, reached) {
			return end, errEarlyStart
		}
		v.Start, v.HasStart, reached = start.time(), true, start
	}
	end, p.culprit = jobEnd, cmp.Or(p.sojourn, p.end)
	if s.end != nil {
		end, err = p.time(s.end, false)
		if err != nil {
			return end, err
		}
	}
	if p.precedes(end, reached) {
		return end, errEarlyEnd
	}
	v.End = end.time()
	return end, nil
}

// precedes reports whether a is before b. Where times come of adding a rounded
// sojourn, it must be so by more than a millisecond.
func (p *parser) precedes(a, b instant) bool {
	if p.sojourn != nil {
		a = a.plus(instant{atto: attos / 1000})
	}
	return a.before(b)
}

func (p *parser) time(c *column, leading bool) (instant, error) {
	p.culprit = c
	return p.calendar.read(c, leading)
}

func (p *parser) float(c *column) (float64, error) {
	p.culprit = c
	if err := p.number.parseIn(c, c.cell); err != nil {
		return 0, err
	}
	x, ok := p.number.float()
	if !ok {
		return 0, errNoNumber
	}
	return x, nil
}

// work reads an amount, which in a column of durations is their seconds.
func (p *parser) work(c *column) (float64, error) {
	x, err := p.float(c)
	spelt := errors.Is(err, errNoNumber)
	if spelt {
		var d instant
		d, err = p.number.speltDuration(c)
		if errors.Is(err, errNoDuration) {
			err = errNoNumber
		}
		x = d.seconds()
	}
	switch {
	case err != nil:
		return 0, err
	case x < 0:
		return 0, errNegative
	case x > 0 && (spelt && c.plain || !spelt && c.spelt):
		return 0, errMixedAmount
	case x > 0:
		c.plain, c.spelt = !spelt, spelt
	}
	return x, nil
}

func (p *parser) parseNames() error {
	if c := p.instance; c != nil {
		p.culprit = c
		if len(c.cell) == 0 {
			return errEmpty
		}
		name, ok := p.instances[string(c.cell)]
		if !ok {
			if len(p.instances) >= 4*queue.MaxLines {
				clear(p.instances)
			}
			name = string(c.cell)
			p.instances[name] = name
		}
		p.row.Instance = name
	}
	if c := p.station; c != nil {
		p.culprit = c
		if len(c.cell) == 0 {
			return errEmpty
		}
		p.row.Station = p.stationOf(c.cell)
		if p.row.Station < 0 {
			return errStation
		}
	}
	return nil
}

func (p *parser) stationOf(cell []byte) int {
	if i := slices.Index(p.stations, string(cell)); i >= 0 {
		return i
	}
	return slices.IndexFunc(p.stations, func(name string) bool { return strings.EqualFold(name, string(cell)) })
}
