package trace

import (
	"bytes"
	"errors"
	"io"
)

// table scans delimited text. It does not use encoding/csv, which allocates for
// every row and, after a quote that is never closed, loses the rest of the log.
type table struct {
	lines     *lines
	delimiter byte
	columns   []*column
	index     []int // by column, its field
	width     int   // fields in the header
	headless  bool
	ragged    bool // a row may have further fields

	text   []byte // the current row
	fields []field
}

// field is a part of a row. It is not a slice, since the row's text may move
// while its further lines are read.
type field struct {
	from, to int
	escaped  bool // it holds doubled quotes
}

const (
	errQuote flaw = "has a quote that is not closed"
	errWide  flaw = "has more fields than the header (put values that hold the delimiter in quotes)"
)

func (t *table) scan() error {
	t.fields = t.fields[:0]
	line, err := t.lines.next()
	if err != nil {
		return err
	}
	if t.isFiller(line) {
		if bytes.HasPrefix(line, fieldsDirective) {
			t.redeclare(line)
		}
		return errNoRow
	}
	if err := t.split(line, true); err != nil {
		return err
	}
	if t.delimiter == ' ' && len(t.fields) < t.width && bytes.Count(t.text, []byte("\t")) >= t.width-1 {
		t.delimiter = '\t' // as in CloudFront's log, where only the header has spaces
		t.lines.back()
		return errNoRow
	}
	if t.emptyFrom(0) {
		return errNoRow
	}
	if !t.ragged && !t.emptyFrom(t.width) {
		return errWide
	}
	for i, c := range t.columns {
		c.cell = t.cell(t.index[i])
	}
	return nil
}

// isFiller reports whether a line is a comment or a rule. A row that merely
// begins like a comment, as #N/A does, has all its fields.
func (t *table) isFiller(line []byte) bool {
	if isRemark(line) {
		isProse := bytes.HasPrefix(bytes.TrimLeft(line, "#/"), []byte(" "))
		isDirective := bytes.HasPrefix(line, fieldsDirective) || bytes.HasSuffix(firstWord(line), []byte(":"))
		return isProse || isDirective || bytes.Count(line, []byte{t.delimiter}) < t.width-1
	}
	if t.headless && t.delimiter != ';' && bytes.HasPrefix(line, []byte(";")) {
		return true
	}
	if len(line) == 0 || isDigit(line[0]) { // as most rows begin
		return false
	}
	return len(bytes.TrimLeft(line, "-+|: ")) == 0 && bytes.Contains(line, []byte("---"))
}

func (t *table) emptyFrom(first int) bool {
	for i := first; i < len(t.fields); i++ {
		if len(t.cell(i)) > 0 {
			return false
		}
	}
	return true
}

func (t *table) cell(i int) []byte {
	if i < 0 || i >= len(t.fields) {
		return nil
	}
	f := t.fields[i]
	if f.escaped && f.to > f.from {
		return trim(bytes.ReplaceAll(t.text[f.from:f.to], []byte(`""`), []byte(`"`)))
	}
	return trim(t.text[f.from:f.to])
}

// names returns the fields of the current row.
func (t *table) names() []string {
	names := make([]string, len(t.fields))
	for i := range names {
		names[i] = string(t.cell(i))
	}
	return names
}

// split finds the fields of the row that begins with line. Where spaces are the
// delimiter, a run of them counts as one.
func (t *table) split(line []byte, multiline bool) error {
	t.text, t.fields = line, t.fields[:0]
	for i := 0; i <= len(t.text); i++ {
		i = t.skipSpaces(i)
		f := field{from: i}
		if i < len(t.text) && t.text[i] == '"' {
			var err error
			f, i, err = t.quoted(i+1, multiline)
			if err != nil {
				return err
			}
		} else if n := bytes.IndexByte(t.text[i:], t.delimiter); n >= 0 {
			i += n
			f.to = i
		} else {
			i = len(t.text)
			f.to = i
		}
		t.fields = append(t.fields, f)
	}
	return nil
}

func (t *table) skipSpaces(i int) int {
	for i < len(t.text) && t.text[i] == ' ' {
		i++
	}
	return i
}

// quoted returns the field whose text begins at from, and the index of the
// delimiter after it. A stray quote is taken as text within a line. In a field
// that spans lines it shows that the opening quote was astray too: then only
// the row's first line is given up.
func (t *table) quoted(from int, multiline bool) (field, int, error) {
	f := field{from: from}
	spans, stray := false, false
	for i := from; !spans || !stray; {
		n := bytes.IndexByte(t.text[i:], '"')
		if n < 0 {
			if !multiline || len(t.text) > MaxLine {
				break
			}
			text, err := t.lines.extend()
			if errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return f, 0, err
			}
			i, t.text, spans = len(t.text), text, true
			continue
		}
		f.to, i = i+n, i+n+1
		if i < len(t.text) && t.text[i] == '"' {
			f.escaped = true
			i++
			continue
		}
		if t.delimiter != ' ' {
			i = t.skipSpaces(i)
		}
		if i == len(t.text) || t.text[i] == t.delimiter {
			return f, i, nil
		}
		stray = true
	}
	t.fields = t.fields[:0]
	if multiline {
		t.lines.back()
		t.text, _ = t.lines.next() // it has been read before
	}
	return f, 0, errQuote
}
