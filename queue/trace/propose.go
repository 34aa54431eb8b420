package trace

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/queue"
)

// Proposal is a guess at how to read a log, from its first rows.
type Proposal struct {
	// Format has the columns that are likeliest, each empty if none is, and the
	// units and the order of dates where the sample shows them. Theta is nil.
	Format Format
	// Columns has the names of all the log's columns.
	Columns []string

	// Rows is the number of jobs in the sample, or 0 if Format cannot read it.
	Rows int
	// ArrivalRate is in jobs a second, or 0 if the sample spans no time.
	ArrivalRate float64
	// MeanWork is the mean of the work or, in a log of times, of the service time
	// in seconds. Without a start, that is as if each instance had one server.
	MeanWork float64
	// Warnings says why Format cannot read the sample, or what is amiss in it.
	Warnings []string
}

const sampleLines = 20_000

// Propose looks at the start of the log at path, or of standard input if path
// is "-". It fails only if that is no table or JSON Lines with named columns.
func Propose(path string) (Proposal, error) {
	s, err := openSource(path)
	if err != nil {
		return Proposal{}, err
	}
	defer s.Close()
	return propose(s)
}

func propose(s source) (Proposal, error) {
	sample, err := readSample(s)
	if err != nil {
		return Proposal{}, err
	}
	var p Proposal
	p.Columns, err = columnNames(newLines(bytes.NewReader(sample), s.name))
	if err != nil {
		return Proposal{}, err
	}
	profiles, err := profileColumns(newLines(bytes.NewReader(sample), s.name), p.Columns)
	if err != nil {
		return Proposal{}, err
	}
	p.Format = chooseColumns(profiles)
	if err := p.measure(sample, s.name); input.Is(err) {
		p.Warnings = append(p.Warnings, err.Error())
	} else if err != nil {
		return Proposal{}, err
	}
	return p, nil
}

func readSample(s source) ([]byte, error) {
	l, err := s.lines()
	if err != nil {
		return nil, err
	}
	var sample []byte
	for l.at.line <= sampleLines && len(sample) < maxAhead {
		line, err := l.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		sample = append(append(sample, line...), '\n')
	}
	return sample, nil
}

func columnNames(l *lines) ([]string, error) {
	var delimiter string
	if isJSON, err := skipToJSON(l, nil, &delimiter); err != nil {
		return nil, err
	} else if isJSON {
		o := objects{lines: l, uses: map[string]use{}}
		return o.survey(func([]string) bool { return false })
	}
	names, _, err := guessHeader(l, delimiter)
	return names, err
}

// profileColumns describes the columns that can be named without doubt.
func profileColumns(l *lines, names []string) ([]*profile, error) {
	const most = 1000 // columns and rows
	var columns []*column
	var profiles []*profile
	for _, name := range names[:min(len(names), most)] {
		if len(matches(names, name)) == 1 {
			columns, profiles = append(columns, &column{name: name}), append(profiles, newProfile(name))
		}
	}
	s, err := newScanner(l, columns, "")
	if err != nil {
		return nil, err
	}
	for range most {
		if err := s.scan(); errors.Is(err, io.EOF) {
			break
		} else if err == nil {
			for i, c := range columns {
				profiles[i].add(c.cell)
			}
		}
	}
	return profiles, nil
}

// measure reads the sample as proposed.
func (p *Proposal) measure(sample []byte, name string) error {
	f := p.Format
	f.Theta = []Setting{{Value: 1}}
	r, err := NewReader(bytes.NewReader(sample), name, f, &queue.Model{Parameters: 1, Stations: []queue.Station{{}}})
	if err != nil {
		return err
	}
	var rows int
	var span, work float64
	for {
		jobs, err := r.Next(math.MaxInt)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		for i, w := range jobs.Work {
			rows, span, work = rows+1, span+jobs.RouteOf(i).Since, work+w
		}
	}
	p.Rows, p.MeanWork, p.Warnings = rows, work/float64(rows), r.Warnings()
	if span > 0 {
		p.ArrivalRate = float64(rows-1) / span
	}
	p.Format.DateOrder = r.parser.calendar.order
	if slices.ContainsFunc(r.parser.columns, func(c *column) bool { return c.mark == ',' }) {
		p.Format.Decimal = ","
	}
	return nil
}

// chooseColumns gives each role the column that fits it best. It prefers work to
// times, since a log of work is right whatever the queue that wrote it.
func chooseColumns(profiles []*profile) Format {
	take := func(fits func(*profile) bool, hints ...string) *profile {
		for _, hint := range hints {
			i := slices.IndexFunc(profiles, func(p *profile) bool { return !p.taken && fits(p) && p.suggests(hint) })
			if i >= 0 {
				profiles[i].taken = true
				return profiles[i]
			}
		}
		return &profile{}
	}
	isTime, isAmount := (*profile).isTime, (*profile).isAmount
	arrival := take(isTime, "arriv", "enqueue", "queued", "submit", "receive", "created")
	end := take(isTime, "end", "ended", "finish", "complet", "depart", "done", "stop")
	start := take(isTime, "start", "begin", "began", "dequeue")
	work := take(isAmount, "work", "service", "cpu", "processing", "generated", "output", "completion", "tokens")
	sojourn := take(isAmount, "sojourn", "latency", "duration", "elapsed", "responsetime", "requesttime", "took", "taken")
	if arrival.name == "" {
		arrival = take((*profile).isDate, "timestamp", "time", "")
	}
	if arrival.name == "" {
		arrival = take(isTime, "timestamp", "time", "ts", "t", "at")
	}
	if arrival.name == "" && (end.name == "" || sojourn.name == "") {
		arrival, start = start, arrival
	}
	if work.name == "" && end.name == "" && sojourn.name == "" {
		work = take(isAmount, "size", "bytes", "length", "cost", "")
	}

	f := Format{Arrival: arrival.name, Work: work.name}
	if f.Work == "" {
		f.Start = start.name
	}
	if f.Work == "" || f.Arrival == "" {
		f.End = end.name
	}
	if f.Arrival == "" || f.Work == "" && f.End == "" {
		f.Sojourn = sojourn.name
	}
	f.Instance = take((*profile).isLabel, "instance", "replica", "pod", "hostname").name
	if f.Arrival == "" {
		arrival = end
	}
	f.TimeUnit = arrival.unit()
	if f.Sojourn != "" && unitInName(f.Sojourn) != cmp.Or(f.TimeUnit, Seconds) {
		f.DurationUnit = unitInName(f.Sojourn)
	}
	return f
}
