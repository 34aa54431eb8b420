package input

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestDecode(t *testing.T) {
	encodings := map[string]encoding.Encoding{
		"UTF-8":            unicode.UTF8,
		"UTF-8, marked":    unicode.UTF8BOM,
		"UTF-16LE":         unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":         unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16LE, marked": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, marked": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-32LE":         utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM),
		"UTF-32BE":         utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
		"UTF-32LE, marked": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE, marked": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		"Windows-1252":     charmap.Windows1252,
	}
	texts := []string{"", "a", "Größe;Dauer µs\r\n1,5 €;é", strings.Repeat("1,2\n", 3000) + strings.Repeat("“é” ", 3000)}
	for name, e := range encodings {
		for _, text := range texts {
			encoded, err := e.NewEncoder().String(text)
			if err != nil {
				t.Fatal(err)
			}
			for _, r := range []io.Reader{strings.NewReader(encoded), iotest.OneByteReader(strings.NewReader(encoded))} {
				if got, err := io.ReadAll(Decode(r)); err != nil || string(got) != text {
					t.Errorf("%s: got %.40q, %v; want %.40q", name, got, err, text)
				}
			}
		}
	}
}

func TestDecodePassesErrorsOn(t *testing.T) {
	broken := errors.New("broken")
	for _, before := range []string{"", "ab", "some text"} {
		r := io.MultiReader(strings.NewReader(before), iotest.ErrReader(broken))
		if _, err := io.ReadAll(Decode(r)); !errors.Is(err, broken) {
			t.Errorf("after %q: got %v", before, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"\xff\xfea", "\xef\xbb\xbf", "caf\xe9", "\xe2\x82", "a\x00b\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := io.ReadAll(Decode(bytes.NewReader(data)))
		if err != nil && !Is(err) || !utf8.Valid(got) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
