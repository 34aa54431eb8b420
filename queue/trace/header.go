package trace

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/thetad/thetad/internal/base/input"
)

const (
	// headerLines is how far into a log its header is looked for. Fewer would miss one
	// below a long preamble, and more make a stream wait longer for its refusal.
	headerLines = 200
	// delimiters are tried in this order: the later ones also occur within values.
	delimiters = "\t;|, "
)

// detectScanner finds out whether a log is JSON Lines or a table with a header. It
// finds the columns, and reads up to the first row.
func detectScanner(l *lines, columns []*column, delimiter string) (scanner, error) {
	isJSON, delimiter, err := skipToJSON(l, columns, delimiter)
	if err != nil {
		return nil, err
	}
	if isJSON {
		return newObjects(l, columns, 0)
	}
	t := &table{lines: l, columns: columns}
	header := t.findHeader(delimiter)
	if header == 0 {
		names, line, err := guessHeader(l, delimiter)
		if err != nil {
			return nil, err
		}
		return nil, whyNotBound(l.place(line), columns, names)
	}
	return t, l.skipTo(header + 1)
}

// findHeader returns the last line of the row that names every column, or 0. A
// comment or a line of words may be the header, but also a title that happens
// to mention the columns: so it counts only if no plainer one follows soon.
func (t *table) findHeader(delimiter string) (header int) {
	const soon = 20 // lines: more than a title takes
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
	const most = 16 // lines: beyond these, the quote is a stray one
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

// fieldsDirective begins the header of a W3C log, whose names are parted by spaces.
var fieldsDirective = []byte("#Fields:")

// splitHeader splits a line that may be a header, also one written as a comment.
func (t *table) splitHeader(line []byte) bool {
	line = bytes.TrimPrefix(line, []byte("\uFEFF"))
	line = bytes.TrimPrefix(line, fieldsDirective)
	return t.split(bytes.TrimPrefix(line, []byte("#")), false) == nil
}

// bind makes the current row the header if it names every column once.
func (t *table) bind() bool {
	names := t.names()
	index, ok := indexes(t.columns, names)
	if !ok || isData(names, index) {
		return false
	}
	t.index, t.width = index, len(names)
	return true
}

// isData reports whether a row merely holds the values that the columns are called.
// Numbers are names if they count the columns, or if another name is a word.
func isData(names []string, index []int) bool {
	if slices.ContainsFunc(index, func(i int) bool { return i >= 0 && isWord(names[i]) }) {
		return false
	}
	first, err := strconv.Atoi(names[0])
	for i, name := range names {
		if err != nil || name != strconv.Itoa(first+i) {
			return true
		}
	}
	return false
}

// isHeader reports whether the row just read names the columns again, as only a table's can.
func isHeader(s scanner) bool {
	t, isTable := s.(*table)
	return isTable && t.bindLine(t.text, string(t.delimiter))
}

// redeclare takes the columns from a directive in the middle of a log. If one
// is missing, the rows below cannot be read.
func (t *table) redeclare(directive []byte) {
	if !t.bindLine(directive, "") {
		t.index = slices.Repeat([]int{-1}, len(t.columns))
	}
}

// newHeadless returns the scanner of a table whose columns have the given names.
// It takes the delimiter from the given line, or else from the first row.
func newHeadless(l *lines, columns []*column, names []string, delimiter string, line int) (*table, error) {
	t := &table{lines: l, columns: columns, width: len(names), delimiter: candidates(delimiter)[0], headless: true}
	sample := l.peek(line)
	nearest := math.MaxInt
	for _, d := range candidates(delimiter) {
		trial := table{delimiter: d}
		if trial.split(sample, false) != nil || len(trial.fields) == 1 {
			continue
		}
		// Dates and words hold spaces too. So in a tool's log, spaces count only if nothing else splits the line.
		if d == ' ' && line > 0 && nearest < math.MaxInt {
			break
		}
		if off := max(len(trial.fields)-t.width, t.width-len(trial.fields)); off < nearest {
			t.delimiter, nearest = d, off
		}
	}
	index, ok := indexes(columns, names)
	if !ok {
		return t, whyNotBound(l.name, columns, names)
	}
	t.index = index
	return t, nil
}

// ErrNoJobs is in the error for a log that has no rows.
var ErrNoJobs = errors.New("holds no jobs")

func noJobs(name string) error {
	return input.Errorf(name, "%w: give a log with a row for each request", ErrNoJobs)
}

// skipToJSON reports whether the log is JSON Lines, and if so reads up to its
// first object. If no delimiter is given, a line such as Excel's sep=; may name one.
func skipToJSON(l *lines, columns []*column, given string) (isJSON bool, delimiter string, err error) {
	delimiter = given
	trial := table{columns: columns}
	first := 0 // the line of the first object
	for number := range l.ahead(headerLines) {
		line, err := l.next()
		if err != nil {
			break
		}
		if d, ok := strings.CutPrefix(strings.Trim(string(line), `" `), "sep="); ok && d != "" && delimiter == "" {
			delimiter = d[:1]
		}
		if beginsJSON(line) {
			first = number
			break
		}
		if len(columns) > 0 && trial.bindLine(line, delimiter) && !isRemark(line) {
			break // at a table's header
		}
	}
	return first > 0, delimiter, l.skipTo(first)
}
