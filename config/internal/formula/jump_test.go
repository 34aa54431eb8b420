package formula

import "testing"

func TestJumps(t *testing.T) {
	for text, want := range map[string]bool{
		"1 / round(x)":                  true,
		"x^3 + 0.01 * ceil(x / 9)":      true,
		"floor(1000 * x) / 1000":        true,
		"x % 7":                         true,
		"x + (x > 3.3)":                 true,
		"x < 5 ? x : 2 * x":             true,
		"x > y ? 1 : 2":                 true,
		"y > 3 ? round(x) : x":          true,
		"1 / x + min(x, 3) + abs(x-4)":  false,
		"x < 5 ? x : 3 * x - 10":        false,
		"x < 3.7 ? 0 : (x - 3.7)^2":     false,
		"x < 3.7 ? 0 : 1e6 * (x - 3.7)": false,
		"(x > 4) * (x - 4)":             false,
		"x < 50 ? x : 0":                false,
		"x * round(y) + floor(2.5)":     false,
	} {
		if got := mustParse(t, text, "x", "y").Jumps(0, 1, 20, [][]float64{{2, 2}, {2, 6}}); got != want {
			t.Errorf("%s jumps: %t", text, got)
		}
	}
}
