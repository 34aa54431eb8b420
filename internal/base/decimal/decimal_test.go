package decimal

import (
	"strings"
	"testing"
)

func TestFraction(t *testing.T) {
	for _, c := range []struct {
		text   string
		atto   int64
		length int
	}{
		{"", 0, 0}, {"e5", 0, 0}, {"25,", Attos / 4, 2}, {"000000001", 1e9, 9}, {strings.Repeat("9", 30) + "}", Attos - 1, 30},
	} {
		if atto, length := Fraction([]byte(c.text)); atto != c.atto || length != c.length {
			t.Errorf("Fraction(%q) = %d, %d, want %d, %d", c.text, atto, length, c.atto, c.length)
		}
	}
}

func TestSplit(t *testing.T) {
	if sec, frac := Split(7, Attos-1); sec != 8 || frac != 0 {
		t.Errorf("just under 8 s is %d + %g", sec, frac)
	}
	for nsec := int64(0); nsec < 1e9; nsec += 999_983 {
		if sec, frac := Split(7, nsec*1e9); sec != 7 || frac != float64(nsec)/1e9 {
			t.Fatalf("7 s and %d ns are %d + %g", nsec, sec, frac)
		}
	}
}

func TestSeconds(t *testing.T) {
	for text, want := range map[string][3]int64{
		"1797588000.25,": {1797588000, Attos / 4, 13}, "0.5": {0, Attos / 2, 3},
		"": {}, "12": {}, "12.": {}, ".5": {}, "-1.5": {}, "1,5": {}, "1797588000120.5": {},
	} {
		if sec, atto, length := Seconds([]byte(text)); [3]int64{sec, atto, int64(length)} != want {
			t.Errorf("Seconds(%q) = %d, %d, %d, want %d", text, sec, atto, length, want)
		}
	}
}
