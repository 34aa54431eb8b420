package trace

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/thetad/thetad/internal/base/input"
)

// guessHeader finds a header without knowing a name in it. The delimiter is the
// one that gives most lines the same width, and the header is the first line of
// that width with the most words.
func guessHeader(l *lines, delimiter string) (names []string, line int, err error) {
	var head [][]byte
	var numbers []int
	for number := range l.ahead(headerLines) {
		text, err := nextHeading(l)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, 0, err
		}
		if bytes.IndexByte(text, 0) >= 0 {
			return nil, 0, input.Errorf(l.name, "is not text: save the log as CSV or JSON Lines")
		}
		head, numbers = append(head, bytes.Clone(text)), append(numbers, number)
	}
	rows, width := likeliestSplit(head, delimiter)
	most := -1
	for i, row := range rows {
		if n := count(row, isWord); len(row) == width && n > most {
			names, line, most = row, numbers[i], n
		}
	}
	switch {
	case width == 0:
		return nil, 0, noJobs(l.name)
	case count(names, isValue) > 0 && 2*most <= len(names):
		return nil, 0, input.Errorf(l.place(line), "no header names the columns: add a first line that does, such as arrival,work")
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" }), line, nil
}

// likeliestSplit returns the fields of each line, and their commonest number.
func likeliestSplit(head [][]byte, delimiter string) (best [][]string, width int) {
	bestScore := 0
	for _, d := range candidates(delimiter) {
		if d == ' ' && width > 1 {
			break // words and dates hold spaces too
		}
		t := table{delimiter: d}
		rows, widths := make([][]string, len(head)), map[int]int{}
		for i, line := range head {
			if !t.splitHeader(line) || t.emptyFrom(0) {
				continue
			}
			rows[i] = t.names()
			n := len(rows[i])
			widths[n]++
			score := widths[n]
			if n > 1 {
				score += len(head)
			}
			if score > bestScore {
				best, width, bestScore = rows, n, score
			}
		}
	}
	return best, width
}

func isValue(text string) bool {
	_, isStamp := parseStamp([]byte(text))
	return isStamp || isNumber([]byte(text))
}

func isWord(text string) bool { return text != "" && !isValue(text) }

func count[T any](values []T, is func(T) bool) (n int) {
	for _, v := range values {
		if is(v) {
			n++
		}
	}
	return n
}
