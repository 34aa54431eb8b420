package trace

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/thetad/thetad/queue"
)

// Reader is a [queue.Source] that reads a log. Its memory does not grow with the
// log's length. Only Close may be called while another method runs.
//
// Text becomes lines, lines become cells, and cells become rows; these wait in a
// window to be sorted, and a [queue.Undo] makes jobs of them.
type Reader struct {
	source  source
	format  Format
	lines   *lines
	scanner scanner
	parser  *parser
	window  *window
	undo    *queue.Undo

	skipped   skipped
	disorder  disorder
	overtaken sightings // jobs that ended before a server was free for them

	row   row
	jobs  queue.Jobs
	atEnd bool  // of the text
	err   error // what Next returns once the jobs before it are taken
}

// Open returns a reader of the log at path, or of standard input if path is
// "-". It reads the header, and so reports a missing column.
func Open(path string, f Format, m *queue.Model) (*Reader, error) {
	if err := f.Check(m); err != nil {
		return nil, err
	}
	s, err := openSource(path)
	if err != nil {
		return nil, err
	}
	r, err := newReader(s, f, m)
	if err != nil {
		s.Close()
	}
	return r, err
}

// NewReader is like [Open] for a stream, which messages call name. The reader
// does not close it.
func NewReader(r io.Reader, name string, f Format, m *queue.Model) (*Reader, error) {
	if err := f.Check(m); err != nil {
		return nil, err
	}
	return newReader(source{ReadCloser: io.NopCloser(r), name: name}, f, m)
}

func newReader(s source, f Format, m *queue.Model) (*Reader, error) {
	l, err := s.lines()
	if err != nil {
		return nil, err
	}
	p := newParser(&f, m)
	r := &Reader{source: s, format: f, lines: l, parser: p, window: newWindow(p, f.Reorder), undo: queue.NewUndo(m)}
	r.scanner, err = newScanner(l, p.columns, f.Delimiter)
	if err != nil {
		return nil, err
	}
	r.row.Theta = slices.Clone(p.row.Theta)
	r.disorder = disorder{lines: l, limit: r.window.limit}
	r.skipped = skipped{lines: l, tolerated: DefaultMaxUnreadable}
	if f.MaxUnreadable != nil {
		r.skipped.tolerated = *f.MaxUnreadable
	}
	return r, nil
}

// Next implements [queue.Source]. The jobs do not depend on the limits asked
// for. Once it has a job, it does not wait for a stream to bring more.
func (r *Reader) Next(limit int) (queue.Jobs, error) {
	r.jobs.Clear()
	for r.err == nil && r.jobs.Len() < max(limit, 1) {
		switch held := r.window.Len(); {
		case held > r.window.limit || r.atEnd && held > 0:
			r.err = r.release()
		case r.atEnd:
			r.err = cmp.Or(r.judge(), io.EOF)
		case r.jobs.Len() > 0 && !r.source.regular && !r.lines.ready():
			return r.jobs, nil
		default:
			r.err = r.admit()
		}
	}
	if r.jobs.Len() == 0 {
		return queue.Jobs{}, r.err
	}
	return r.jobs, nil
}

// admit reads one row into the window, or passes over it.
func (r *Reader) admit() error {
	p := r.parser
	p.culprit = nil
	err := r.scanner.scan()
	if err == nil {
		err = p.parse()
	}
	line := r.lines.row.line
	switch f, flawed := errors.AsType[flaw](err); {
	case err == nil:
		r.window.push(&p.row, line)
		r.disorder.enter(p.row.arrival, line)
	case errors.Is(err, io.EOF):
		r.atEnd = true
		if r.disorder.newestFirst() {
			r.window.reverse()
		}
		return r.judge()
	case errors.Is(err, errNoRow), flawed && r.scanner.isHeader():
		return nil
	case flawed:
		r.skipped.add(line, p.culprit, f, nil)
	case p.culprit != nil:
		return r.answer(err)
	default:
		return err
	}
	r.skipped.rows++
	if r.skipped.count == 0 {
		return nil
	}
	return r.skipped.judge(false)
}

// judge returns an error if the whole log has too much amiss.
func (r *Reader) judge() error { return cmp.Or(r.skipped.judge(true), r.disorder.judge(true)) }

// release makes a job of the earliest row in the window.
func (r *Reader) release() error {
	line, newest := r.window.pop(&r.row), r.lines.row.line
	if r.atEnd {
		newest = 0
	}
	r.disorder.leave(&r.row, line, newest)
	if err := r.disorder.judge(false); err != nil {
		return err
	}
	if err := r.undo.Append(&r.jobs, &r.row.Record); err != nil {
		r.skipped.add(line, nil, errTheta, err)
		return r.skipped.judge(false)
	}
	visit, work := &r.row.Visits[0], r.jobs.Work[len(r.jobs.Work)-len(r.row.Visits)]
	if work == 0 && !visit.HasWork && !visit.HasStart && r.row.Arrival.Before(visit.End) {
		r.overtaken.add(line)
	}
	return nil
}

// Warnings says, a line each, what has been amiss in the log so far.
func (r *Reader) Warnings() []string {
	f := &r.format
	warnings := append(r.skipped.warnings(), r.disorder.warnings(f.Zone != nil)...)
	if jobs := r.disorder.left; jobs >= enoughRows && 10*r.overtaken.count > jobs {
		warnings = append(warnings, fmt.Sprintf(
			"%d of %d jobs (%s) leave no time for their work after the jobs before them: check queue.servers and queue.overhead, or set %sstart or instance",
			r.overtaken.count, jobs, r.overtaken.places(r.lines), keyPrefix))
	}
	if visits := r.disorder.left * len(r.row.Visits); visits >= enoughRows && 10*r.undo.Misfits() > visits {
		warnings = append(warnings, fmt.Sprintf(
			"%d of %d services in %s did not start when first come, first served says they should: check queue.servers, or set %sinstance",
			r.undo.Misfits(), visits, r.lines.name, keyPrefix))
	}
	if c := r.parser.sojourn; c != nil && c.plain && f.DurationUnit == "" {
		if unit := unitInName(c.name); unit != "" && unit != cmp.Or(f.TimeUnit, Seconds) {
			warnings = append(warnings, fmt.Sprintf("column %q of %s is read in %q, but its name suggests %q: set %sduration_unit",
				c.name, r.lines.name, cmp.Or(f.TimeUnit, Seconds), unit, keyPrefix))
		}
	}
	return warnings
}

// Close closes the file that [Open] opened.
func (r *Reader) Close() error { return r.source.Close() }
