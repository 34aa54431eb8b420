package trace

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

// profile is what a column's name and its first cells say of it.
type profile struct {
	name  string
	words []string
	taken bool // it has been given a role

	cells, stamps, numbers, durations int
	epochs                            int
	epochUnit                         Unit // of the first number
}

func newProfile(name string) *profile { return &profile{name: name, words: wordsOf(name)} }

func (p *profile) add(cell []byte) {
	if len(cell) == 0 {
		return
	}
	p.cells++
	var n number
	if isCompact(cell) {
		p.stamps++
		return
	}
	if n.parse(cell, '.') || n.parse(cell, ',') {
		p.numbers++
		if p.numbers == 1 {
			p.epochUnit = n.epochUnit()
		}
		if x, _ := n.float(); x >= 1e9 {
			p.epochs++
		}
		return
	}
	if _, ok := parseStamp(cell); ok {
		p.stamps++
	}
	if _, err := n.speltDuration(&column{cell: cell}); err == nil || errors.Is(err, errWhichMark) {
		p.durations++
	}
}

func (p *profile) mostly(count int) bool { return 2*count > p.cells }

func (p *profile) isDate() bool { return p.mostly(p.stamps+p.epochs) && !p.suggests("id") }

func (p *profile) isTime() bool { return p.mostly(p.stamps + p.numbers) }

func (p *profile) isAmount() bool {
	return p.mostly(p.numbers-p.epochs+p.durations) && !slices.ContainsFunc([]string{"id", "status", "code", "port", "worker"}, p.suggests)
}

func (p *profile) isLabel() bool { return p.cells > 0 }

// suggests reports whether the name has hint for a word or, if hint is long, in it.
func (p *profile) suggests(hint string) bool {
	return hint == "" || slices.Contains(p.words, hint) || len(hint) > 4 && strings.Contains(fold(p.name), hint)
}

// unit returns the unit of a column of times, or "" if it needs none.
func (p *profile) unit() Unit {
	switch named := unitInName(p.name); {
	case !p.mostly(p.numbers):
		return ""
	case p.epochUnit != Seconds && named == "":
		return p.epochUnit
	default:
		return named
	}
}

var word = regexp.MustCompile(`\p{Lu}?\p{Ll}+|\p{Lu}+`)

// wordsOf splits a name such as latencyMs or "Time (ms)" into lower-case words.
func wordsOf(name string) []string {
	words := word.FindAllString(name, -1)
	for i, w := range words {
		words[i] = strings.ToLower(w)
	}
	return words
}

// unitInName returns the unit that a column's name ends in, or "".
func unitInName(name string) Unit {
	words := wordsOf(name)
	if len(words) == 0 {
		return ""
	}
	switch words[len(words)-1] {
	case "s", "sec", "secs", "seconds":
		return Seconds
	case "ms", "msec", "millis", "milliseconds":
		return Milliseconds
	case "us", "µs", "μs", "usec", "micros", "microseconds":
		return Microseconds
	case "ns", "nsec", "nanos", "nanoseconds":
		return Nanoseconds
	}
	return ""
}
