package input

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// Decode returns the text of r as UTF-8 without a byte-order mark. The text may
// be UTF-8, UTF-16 or UTF-32, with or without a mark, or Windows-1252. It is
// read as a stream, and not before the first Read.
func Decode(r io.Reader) io.Reader { return &decoder{raw: bufio.NewReader(r)} }

type decoder struct {
	raw  *bufio.Reader
	text io.Reader // nil until the encoding is known
	err  error
}

func (d *decoder) Read(p []byte) (int, error) {
	if d.text == nil && d.err == nil {
		d.text, d.err = decode(d.raw)
	}
	if d.err != nil {
		return 0, d.err
	}
	n, err := d.text.Read(p)
	if errors.Is(err, transform.ErrShortSrc) {
		err = Errorf("", "the text ends in the middle of a character: copy or save the file again")
	}
	return n, err
}

const byteOrderMark = "\uFEFF"

func decode(raw *bufio.Reader) (io.Reader, error) {
	var rest io.Reader = raw
	head, err := raw.Peek(4)
	switch err {
	case nil:
		head, _ = raw.Peek(raw.Buffered())
	case io.EOF:
		rest = io.LimitReader(raw, int64(len(head))) // a terminal ends only once
	default:
		return nil, err
	}
	if bytes.HasPrefix(head, []byte(byteOrderMark)) {
		_, _ = raw.Discard(len(byteOrderMark)) // it is in the buffer
		return transform.NewReader(rest, legacy{}), nil
	}
	return transform.NewReader(rest, encodingOf(head)), nil
}

// encodingOf tells an encoding by its mark or else by where the zero bytes
// lie: digits, punctuation and Latin letters have them in UTF-16 and UTF-32.
func encodingOf(head []byte) transform.Transformer {
	var zeros [4]int
	for i, b := range head {
		if b == 0 {
			zeros[i%4]++
		}
	}
	marked := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	mostly := func(i, j int) bool { return 8*min(zeros[i], zeros[j]) > len(head) }
	even, odd := zeros[0]+zeros[2], zeros[1]+zeros[3]
	switch {
	case marked("\xFF\xFE\x00\x00"), mostly(2, 3):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM).NewDecoder()
	case marked("\x00\x00\xFE\xFF"), mostly(0, 1):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM).NewDecoder()
	case marked("\xFF\xFE"), marked("\xFE\xFF"), 8*(odd-even) > len(head):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder()
	case 8*(even-odd) > len(head):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder()
	}
	return legacy{}
}

// legacy passes UTF-8 through and reads every other byte as Windows-1252. A
// stream cannot be told to be one or the other from its start, since the first
// letter outside ASCII may come anywhere. The price is that the rare pair in
// Windows-1252 that is also valid UTF-8, such as ß“, is read as UTF-8.
type legacy struct{ transform.NopResetter }

func (legacy) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	if len(src) <= len(dst) && utf8.Valid(src) {
		return copy(dst, src), len(src), nil
	}
	for nSrc < len(src) {
		r, size := utf8.DecodeRune(src[nSrc:])
		if r == utf8.RuneError && size == 1 {
			if !atEOF && !utf8.FullRune(src[nSrc:]) {
				return nDst, nSrc, transform.ErrShortSrc
			}
			r = charmap.Windows1252.DecodeByte(src[nSrc])
		}
		if nDst+utf8.RuneLen(r) > len(dst) {
			return nDst, nSrc, transform.ErrShortDst
		}
		nDst += utf8.EncodeRune(dst[nDst:], r)
		nSrc += size
	}
	return nDst, nSrc, nil
}
