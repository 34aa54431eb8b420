package main

import (
	"slices"
	"strings"
	"testing"
)

func TestABrokenLineGetsItsCause(t *testing.T) {
	for text, want := range map[string]string{
		"\xff\xfe{\x00}\x00": "UTF-16",
		"{}\r{}\r":           "CR alone",
		"1,2\r\n":            "not a job in JSON",
	} {
		got := slices.Collect(batches(t.Context(), strings.NewReader(text), 1<<20))
		if len(got) != 1 || !strings.Contains(got[0].fault, want) {
			t.Errorf("%q: got %+v, want a fault with %q", text, got, want)
		}
	}
}
