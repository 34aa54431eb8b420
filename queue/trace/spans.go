package trace

import (
	"bytes"
	"errors"
	"io"

	"github.com/goccy/go-json/jsontext"
)

// spans scans OpenTelemetry's JSON, in which a line is a document of many rows:
//
//	{"resourceSpans": [{"resource": {"attributes": […]}, "scopeSpans": [{"spans": [row, row, …]}]}]}
//
// A column is a key of the span, or an attribute of the span or of its resource.
type spans struct {
	lines   *lines
	columns []*column
	uses    uses

	document bytes.Reader
	decoder  jsontext.Decoder
	key      []byte
	text     []byte   // of the document's cells
	cells    []extent // row after row, and in each by column
	resource []extent // by column
	next     int      // the index in cells of the next row
}

// extent is where a cell lies in a text.
type extent struct{ from, to int }

const errNoSpans flaw = "is not a document of spans"

func newSpans(l *lines, columns []*column) *spans {
	return &spans{lines: l, columns: columns, uses: uses{}, resource: make([]extent, len(columns))}
}

func (s *spans) scan() error {
	if s.next == len(s.cells) {
		if err := s.readDocument(); err != nil {
			return err
		}
	}
	for _, c := range s.columns {
		c.cell = s.text[s.cells[s.next].from:s.cells[s.next].to]
		s.next++
	}
	return nil
}

func (s *spans) readDocument() error {
	s.text, s.cells, s.next = s.text[:0], s.cells[:0], 0
	text, err := nextText(s.lines)
	if string(text) == "{" { // it is indented
		for err == nil && len(text) < maxDocument && !bytes.HasSuffix(text, []byte("\n}")) {
			text, err = s.lines.extend()
		}
		if errors.Is(err, io.EOF) {
			return errNoSpans
		}
	}
	if err != nil {
		return err
	}
	s.document.Reset(text)
	s.decoder.Reset(&s.document, lenient...)
	if s.container() != nil {
		s.cells = s.cells[:0]
		return errNoSpans
	}
	if len(s.cells) == 0 {
		return errNoRow
	}
	return nil
}

// container reads an object that holds spans, however deep.
func (s *spans) container() error {
	first, hasResource := len(s.cells), false
	err := s.members(func(key []byte) error {
		switch string(key) {
		case "resourceSpans", "resource_spans", "batches", "scopeSpans", "scope_spans", "instrumentationLibrarySpans":
			return s.elements(s.container)
		case "spans":
			return s.elements(s.span)
		case "resource":
			hasResource = true
			clear(s.resource)
			return s.fields(s.resource)
		}
		return s.decoder.SkipValue()
	})
	for i := first; hasResource && i < len(s.cells); i++ {
		if s.cells[i] == (extent{}) {
			s.cells[i] = s.resource[i%len(s.columns)]
		}
	}
	return err
}

func (s *spans) span() error {
	s.cells = append(s.cells, make([]extent, len(s.columns))...)
	return s.fields(s.cells[len(s.cells)-len(s.columns):])
}

// fields reads a span or a resource into row.
func (s *spans) fields(row []extent) error {
	return s.members(func(key []byte) error {
		switch string(key) {
		case "attributes":
			return s.elements(func() error { return s.attribute(row) })
		case "status":
			return s.members(func(key []byte) error {
				s.key = append(append(s.key[:0], "status."...), key...)
				return s.store(row, s.columnsOf(s.key))
			})
		}
		return s.store(row, s.columnsOf(key))
	})
}

// attribute reads {"key": "http.route", "value": {"stringValue": "/cart"}} into row.
func (s *spans) attribute(row []extent) error {
	var columns []int
	return s.members(func(key []byte) error {
		switch string(key) {
		case "key":
			name, err := s.decoder.ReadValue()
			if err == nil {
				s.key = appendText(s.key[:0], name)
				columns = s.columnsOf(s.key)
			}
			return err
		case "value":
			return s.members(func([]byte) error { return s.store(row, columns) })
		}
		return s.decoder.SkipValue()
	})
}

// store reads a value, and makes it the row's cell in the given columns.
func (s *spans) store(row []extent, columns []int) error {
	value, err := s.decoder.ReadValue()
	if err != nil || len(columns) == 0 {
		return err
	}
	from := len(s.text)
	s.text = appendText(s.text, value)
	for _, i := range columns {
		row[i] = extent{from, len(s.text)}
	}
	return nil
}

func (s *spans) columnsOf(key []byte) []int { return s.uses.of(key, s.columns).columns }

// members calls read with each key of an object. That must read the key's value.
func (s *spans) members(read func(key []byte) error) error {
	return within(&s.decoder, '{', '}', func() error {
		key, err := s.decoder.ReadValue()
		if err != nil {
			return err
		}
		return read(key[1 : len(key)-1])
	})
}

// elements calls read for each element of an array.
func (s *spans) elements(read func() error) error { return within(&s.decoder, '[', ']', read) }

// within calls read until the brackets are closed. It passes over a value of another kind, such as null.
func within(d *jsontext.Decoder, opening, closing jsontext.Kind, read func() error) error {
	if d.PeekKind() != opening {
		return d.SkipValue()
	}
	_, err := d.ReadToken()
	for err == nil && d.PeekKind() != closing {
		err = read()
	}
	if err == nil {
		_, err = d.ReadToken()
	}
	return err
}
