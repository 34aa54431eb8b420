package document

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/thetad/thetad/internal/base/present"
)

// Each getter returns its default if the key is not set, and also after noting a fault.

func (v Value) scalar() any {
	if v.node == nil {
		return nil
	}
	return v.node.scalar
}

// IsText reports whether the value is a string.
func (v Value) IsText() bool {
	_, ok := v.scalar().(string)
	return ok
}

// IsNumber reports whether the value is a number.
func (v Value) IsNumber() bool {
	switch v.scalar().(type) {
	case int64, float64:
		return true
	}
	return false
}

// Is reports whether the value is this word, in any letter case.
func (v Value) Is(word string) bool {
	text, ok := v.scalar().(string)
	return ok && strings.EqualFold(strings.TrimSpace(text), word)
}

// Text returns a string.
func (v Value) Text(byDefault string) string {
	if n := v.node; n != nil && n.kind == kindScalar && n.typed != "" && !v.IsText() {
		n.scalar = n.typed // --set name=2026 means the text
	}
	if !v.want(v.IsText(), "text in quotes") {
		return byDefault
	}
	return v.scalar().(string)
}

// Choice returns one of some words, which may be written in any letter case.
func Choice[T ~string](v Value, byDefault T, choices ...T) T {
	text := v.Text("")
	if !v.IsText() {
		return byDefault
	}
	if i := slices.IndexFunc(choices, func(choice T) bool { return v.Is(string(choice)) }); i >= 0 {
		return choices[i]
	}
	words := present.Each(choices, func(choice T) string { return string(choice) })
	v.Failf("%s is not known: %s", v.Show(), Suggest(text, words))
	return byDefault
}

// Bool returns true or false.
func (v Value) Bool(byDefault bool) bool {
	b, ok := v.scalar().(bool)
	if !v.want(ok, "true or false") {
		return byDefault
	}
	return b
}

// Float returns a finite number.
func (v Value) Float(byDefault float64) float64 {
	x, ok := v.scalar().(float64)
	if i, whole := v.scalar().(int64); whole {
		return float64(i)
	}
	if !v.want(ok, "a number") || !v.want(math.Abs(x) <= math.MaxFloat64, "a finite number") {
		return byDefault
	}
	return x
}

// Positive returns a finite number above zero.
func (v Value) Positive(byDefault float64) float64 {
	if x := v.Float(byDefault); v.want(x > 0, "a number above 0") {
		return x
	}
	return byDefault
}

// Int returns a whole number from least to most. It may be written as 1e6.
func Int[T int | int64](v Value, byDefault, least, most T) T {
	i, ok := v.scalar().(int64)
	x, float := v.scalar().(float64)
	if float && x == math.Trunc(x) {
		i, ok = int64(max(min(x, 1<<62), -1<<62)), true
	}
	switch {
	case !v.want(ok, "a whole number"):
	case i < int64(least):
		v.Failf("%s is too small: the least is %d", v.Show(), least)
	case i > int64(most) || x > 1<<62:
		v.Failf("%s is too large: the most is %d", v.Show(), min(int64(most), 1<<62))
	default:
		return T(i)
	}
	return byDefault
}

// Seconds returns a time above zero: a number, or text such as "500ms".
func (v Value) Seconds(byDefault float64) float64 {
	if !v.IsText() {
		return v.Positive(byDefault)
	}
	if d := v.Duration(0); v.want(d > 0, "a time above 0") {
		return d.Seconds()
	}
	return byDefault
}

// Duration returns a time that is not negative: text such as "500ms", or a number of seconds.
func (v Value) Duration(byDefault time.Duration) time.Duration {
	text, _ := v.scalar().(string)
	if v.IsNumber() {
		text = strconv.FormatFloat(v.Float(0), 'f', -1, 64) + "s"
	}
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if v.IsSet() && (err != nil || d < 0) {
		v.Failf(`%s is not a length of time: write one such as "500ms", "5s" or "2h"`, v.Show())
	}
	if err != nil || d < 0 {
		return byDefault
	}
	return d
}

var (
	commaNumber = regexp.MustCompile(`^[-+]?[\d.]+(,\d+)+$`)
	plainWord   = regexp.MustCompile(`^([-+]?\d[\d_]*(\.\d+)?([eE][-+]?\d+)?|true|false)$`)
	pointFirst  = regexp.MustCompile(`^[-+]?\.\d+$`)
)

// hint returns the remedy for a value of the wrong type, where its look suggests one.
func (v Value) hint() string {
	switch text, _ := v.scalar().(string); {
	case commaNumber.MatchString(text):
		return ": write decimals with a point (0.5), and thousands as 1_000_000"
	case pointFirst.MatchString(text):
		return ": write a digit before the point"
	case plainWord.MatchString(text):
		return ": leave out the quotes"
	}
	return ": write one"
}
