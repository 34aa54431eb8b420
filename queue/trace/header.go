package trace

import (
	"bytes"
	"strings"

	"github.com/thetad/thetad/internal/base/input"
)

const (
	headerLines = 200 // the header is among the first so many lines
	delimiters  = "\t;|, "
)

// newScanner reads up to the first row, and finds the columns.
func newScanner(l *lines, columns []*column, delimiter string) (scanner, error) {
	if isJSON, err := skipToJSON(l, columns, &delimiter); err != nil {
		return nil, err
	} else if isJSON {
		return newObjects(l, columns)
	}
	t := &table{lines: l, columns: columns}
	header := t.findHeader(delimiter)
	if header == 0 {
		return nil, t.whyNoHeader(delimiter)
	}
	return t, l.skipTo(header + 1)
}

// findHeader returns the last line of the row that names every column, or 0. A
// comment or a line of words may be the header, but also a title that happens
// to mention the columns: so it counts only if no plainer one follows soon.
func (t *table) findHeader(delimiter string) (header int) {
	const soon = 20
	for number := range t.lines.ahead(headerLines) {
		line, err := nextHeading(t.lines)
		if err != nil || header > 0 && number > header+soon {
			break
		}
		if t.bindLine(line, delimiter) {
			header = t.lines.at.line - 1
			if t.delimiter != ' ' && !isRemark(line) {
				break
			}
		}
	}
	return header
}

// nextHeading reads a row that may be a header: a line, or a few if a name in
// quotes is wrapped.
func nextHeading(l *lines) ([]byte, error) {
	const most = 16
	text, err := l.next()
	for err == nil && bytes.Count(text, []byte(`"`))%2 == 1 {
		text, err = l.extend()
		if err != nil || l.at.line-l.row.line > most || isRemark(text) {
			l.back()
			return l.next()
		}
	}
	return text, err
}

// bindLine makes line the header if, at some delimiter, it names every column.
func (t *table) bindLine(line []byte, delimiter string) bool {
	old := t.delimiter
	for _, d := range candidates(delimiter) {
		t.delimiter = d
		if t.splitHeader(line) && t.bind() {
			return true
		}
	}
	t.delimiter = old
	return false
}

func candidates(delimiter string) []byte {
	if delimiter == "" {
		delimiter = delimiters
	}
	return []byte(delimiter)
}

// splitHeader splits a line that may be a header, also one written as a comment.
func (t *table) splitHeader(line []byte) bool {
	line = bytes.TrimPrefix(line, []byte("\uFEFF"))
	line = bytes.TrimPrefix(line, []byte("#Fields:"))
	return t.split(bytes.TrimPrefix(line, []byte("#")), false) == nil
}

// bind makes the current row the header if it names every column once.
func (t *table) bind() bool {
	names := t.names()
	index := make([]int, len(t.columns))
	for i, c := range t.columns {
		found := matches(names, c.name)
		if len(found) != 1 {
			return false
		}
		index[i] = found[0]
	}
	t.index, t.width = index, len(names)
	return true
}

func (t *table) isHeader() bool { return t.bindLine(t.text, string(t.delimiter)) }

func (t *table) whyNoHeader(delimiter string) error {
	names, line, err := guessHeader(t.lines, delimiter)
	if err != nil {
		return err
	}
	place := t.lines.place(line)
	for _, c := range t.columns {
		if n := len(matches(names, c.name)); n == 0 {
			return missingColumn(place, c, names)
		} else if n > 1 {
			return input.Errorf(place, "%d columns are called %q: rename all but one", n, c.name)
		}
	}
	return input.Errorf(place, "the header cannot be read: set %sdelimiter", keyPrefix)
}

func noJobs(name string) error {
	return input.Errorf(name, "holds no jobs: give a log with a row for each request")
}

// skipToJSON reports whether the log is JSON Lines, and if so reads up to its
// first object. A first line such as Excel's sep=; sets the delimiter.
func skipToJSON(l *lines, columns []*column, delimiter *string) (bool, error) {
	candidate, first := table{columns: columns}, 0
	for number := range l.ahead(headerLines) {
		line, err := l.next()
		if err != nil {
			break
		}
		if d, ok := strings.CutPrefix(strings.Trim(string(line), `" `), "sep="); ok && d != "" && *delimiter == "" {
			*delimiter = d[:1]
		}
		if beginsJSON(line) {
			first = number
		}
		if first > 0 || len(columns) > 0 && candidate.bindLine(line, *delimiter) && !isRemark(line) {
			break
		}
	}
	return first > 0, l.skipTo(first)
}
