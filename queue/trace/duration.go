package trace

import (
	"bytes"
	"errors"
	"unicode/utf8"

	"github.com/thetad/thetad/internal/base/decimal"
)

const (
	errNoDuration flaw = "is not a duration"
	errNegative   flaw = "is negative"
)

var durationUnits = map[string]scale{
	"ns": {1, -9}, "us": {1, -6}, "µs": {1, -6}, "μs": {1, -6}, "ms": {1, -3}, "msec": {1, -3},
	"s": {1, 0}, "sec": {1, 0}, "secs": {1, 0}, "second": {1, 0}, "seconds": {1, 0}, "S": {1, 0},
	"m": {60, 0}, "min": {60, 0}, "M": {60, 0}, "h": {hour, 0}, "H": {hour, 0},
	"d": {day, 0}, "day": {day, 0}, "days": {day, 0},
}

// duration reads a cell that is a number of units, or a spelt duration.
func (n *number) duration(c *column, unit scale) (instant, error) {
	err := n.parseIn(c, c.cell)
	if errors.Is(err, errNoNumber) {
		return n.speltDuration(c)
	} else if err != nil {
		return instant{}, err
	}
	c.plain = true
	return n.length(unit)
}

func (n *number) length(unit scale) (instant, error) {
	d, ok := n.instant(unit)
	switch {
	case !ok || d.sec > 1000*year:
		return d, errNoDuration
	case d.sec < 0:
		return d, errNegative
	}
	return d, nil
}

// speltDuration reads the likes of 12ms, 1m30s, PT1.5S, 00:00:01.5 and 2 days 00:00:01.
func (n *number) speltDuration(c *column) (instant, error) {
	var sum instant
	text := bytes.TrimPrefix(c.cell, []byte("PT"))
	for {
		// The next number is text[:i], and its unit text[i:j].
		i := 0
		for i < len(text) && !isUnitLetter(text[i:]) {
			i++
		}
		if i == len(text) {
			d, rest, fields := cutClock(text)
			if fields != 3 || len(rest) > 0 {
				return sum, errNoDuration
			}
			return sum.plus(d), nil
		}
		j := i
		for j < len(text) && (isLetter(text[j]) || text[j] >= utf8.RuneSelf) {
			j++
		}
		unit, ok := durationUnits[string(text[i:j])]
		if !ok || i == 0 {
			return sum, errNoDuration
		}
		if err := n.parseIn(c, trim(text[:i])); err != nil {
			return sum, err
		}
		d, err := n.length(unit)
		sum, text = sum.plus(d), bytes.TrimLeft(text[j:], ", ")
		if err != nil || len(text) == 0 {
			return sum, err
		}
	}
}

func isUnitLetter(text []byte) bool {
	return isLetter(text[0]) || bytes.HasPrefix(text, []byte("µ")) || bytes.HasPrefix(text, []byte("μ"))
}

func isLetter(b byte) bool { return lower(b) >= 'a' && lower(b) <= 'z' }

// lower returns an ASCII letter in lower case. It makes a letter of no other byte.
func lower(b byte) byte { return b | ('a' - 'A') }

// cutClock reads h:mm or h:mm:ss with any decimals, and returns how many of the
// three fields it found, or 0.
func cutClock(text []byte) (t instant, rest []byte, fields int) {
	hours, rest := cutDigits(text)
	if len(hours) < 1 || len(hours) > 6 {
		return t, text, 0
	}
	t.sec = atoi(hours) * hour
	for fields = 1; fields < 3 && len(rest) > 0 && rest[0] == ':'; fields++ {
		var digits []byte
		digits, rest = cutDigits(rest[1:])
		limit, unit := int64(59), int64(60)
		if fields == 2 {
			limit, unit = 60, 1 // a leap second
		}
		if len(digits) != 2 || atoi(digits) > limit {
			return t, text, 0
		}
		t.sec += atoi(digits) * unit
	}
	if fields == 3 {
		t.atto, rest = cutFraction(rest)
	}
	return t, rest, fields
}

// cutFraction reads the decimals of a second, if there are any.
func cutFraction(text []byte) (atto int64, rest []byte) {
	if len(text) < 2 || text[0] != '.' && text[0] != ',' || !isDigit(text[1]) {
		return 0, text
	}
	atto, length := decimal.Fraction(text[1:])
	return atto, text[1+length:]
}
