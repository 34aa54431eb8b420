package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/thetad/thetad/internal/base/input"
)

// MaxLine is the most bytes that a line of a log may have, unless it is a
// document of OpenTelemetry's spans.
const MaxLine = 1 << 20

// maxDocument is that for spans, of which a collector puts thousands on a line.
const maxDocument = 64 << 20

const (
	// blockSize is the bytes of one read. Less takes more system calls, and more leaves the cache.
	blockSize = 64 << 10
	// maxAhead is the bytes that are searched for what settles a question. All are held in memory.
	maxAhead = 16 << 20
)

// lines splits text at LF, CRLF or CR. Unlike a bufio.Scanner it can look ahead
// and go back, and tell whether the next line would have to be waited for.
type lines struct {
	text io.Reader
	name string
	err  error // what ended the text

	buf     []byte // every line end in it is one LF
	whole   int    // buf[:whole] is whole lines
	dropped int    // bytes of the text before buf
	afterCR bool

	at       position  // of the next line
	row      position  // of the current row, which may span lines
	bookmark *position // what must be kept while looking ahead
}

type position struct{ offset, line int }

func newLines(text io.Reader, name string) *lines {
	first := position{line: 1}
	return &lines{text: text, name: name, at: first, row: first}
}

// place names a line for a message.
func (l *lines) place(line int) string { return fmt.Sprintf("%s:%d", l.name, line) }

// ready reports whether next would return without reading.
func (l *lines) ready() bool { return l.at.offset-l.dropped < l.whole || l.err != nil }

// next begins a row and returns its first line, valid until the next call.
func (l *lines) next() ([]byte, error) {
	l.row = l.at
	return l.extend()
}

// extend adds a line to the current row, and returns all of the row.
func (l *lines) extend() ([]byte, error) {
	for l.at.offset-l.dropped == l.whole {
		if l.isTooLong(l.buf[l.whole:]) {
			return nil, l.tooLong()
		}
		if l.err != nil {
			return nil, l.err
		}
		l.fill()
	}
	from := l.at.offset - l.dropped
	length := bytes.IndexByte(l.buf[from:], '\n')
	if l.isTooLong(l.buf[from : from+length]) {
		return nil, l.tooLong()
	}
	l.at = position{l.at.offset + length + 1, l.at.line + 1}
	return l.buf[l.row.offset-l.dropped : from+length], nil
}

func (l *lines) isTooLong(line []byte) bool {
	return len(line) > MaxLine && (len(line) > maxDocument || !bytes.HasPrefix(line, []byte(`{"resourceSpans"`)))
}

func (l *lines) tooLong() error {
	return input.Errorf(l.place(l.at.line), "the line is longer than %d bytes: a log has one job a line", MaxLine)
}

// skipTo makes the given line the next, unless that has been passed.
func (l *lines) skipTo(line int) (err error) {
	for err == nil && l.at.line < line {
		_, err = l.next()
	}
	return err
}

// peek returns the first line from the given one on that is not blank or a
// comment, or nil. It takes back what it has read.
func (l *lines) peek(from int) (line []byte) {
	for number := range l.ahead(from + headerLines) {
		text, err := nextText(l)
		if err == nil && number >= from && text[0] != ';' {
			return bytes.Clone(text)
		} else if err != nil && !errors.Is(err, errNoRow) {
			break
		}
	}
	return nil
}

func (l *lines) isEmpty() bool { return l.peek(0) == nil }

// back makes the current row the next one again.
func (l *lines) back() { l.at = l.row }

// ahead runs a loop's body, which is to read on, until it has read limit lines
// or maxAhead bytes. Then it takes back all that was read.
func (l *lines) ahead(limit int) iter.Seq[int] {
	return func(yield func(int) bool) {
		from, outer := l.at, l.bookmark
		if outer == nil {
			l.bookmark = &from
		}
		for l.at.line-from.line < limit && l.at.offset-from.offset < maxAhead {
			if !yield(l.at.line) {
				break
			}
		}
		l.at, l.row, l.bookmark = from, from, outer
	}
}

func (l *lines) fill() {
	keep := l.row
	if l.bookmark != nil {
		keep = *l.bookmark
	}
	if n := keep.offset - l.dropped; n > 0 {
		l.buf = slices.Delete(l.buf, 0, n)
		l.whole -= n
		l.dropped += n
	}
	l.buf = slices.Grow(l.buf, blockSize)
	old := len(l.buf)
	n, err := l.text.Read(l.buf[old : old+blockSize])
	n = l.unifyEnds(l.buf[old : old+n])
	l.buf = l.buf[:old+n]
	if i := bytes.LastIndexByte(l.buf[old:], '\n'); i >= 0 {
		l.whole = old + i + 1
	}
	switch {
	case err == io.EOF:
		l.err = err
		if l.whole < len(l.buf) {
			l.buf = append(l.buf, '\n')
			l.whole = len(l.buf)
		}
	case err != nil:
		l.err = fmt.Errorf("%s: %w", l.name, err)
	}
}

// unifyEnds turns each CRLF and CR of text into LF, and returns the new length.
func (l *lines) unifyEnds(text []byte) int {
	n := 0
	for rest := text; len(rest) > 0; {
		if l.afterCR && rest[0] == '\n' {
			rest = rest[1:]
		}
		var line []byte
		line, rest, l.afterCR = bytes.Cut(rest, []byte{'\r'})
		n += copy(text[n:], line)
		if l.afterCR {
			text[n] = '\n'
			n++
		}
	}
	return n
}
