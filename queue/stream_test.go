package queue

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

func TestStreamIsXoshiro(t *testing.T) {
	s := Stream{1, 2, 3, 4}
	for i, want := range []uint64{41943041, 58720359, 3588806011781223, 3591011842654386} {
		if got := s.Uint64(); got != want {
			t.Errorf("output %d is %d, want %d", i, got, want)
		}
	}
}

func TestStreamsWithOtherNamesAreUncorrelated(t *testing.T) {
	const n = 50_000
	draw := func(seed, run uint64, purpose string) []float64 {
		xs := make([]float64, n)
		fill(xs, NewStream(seed, run, purpose).Float64)
		return xs
	}
	base := draw(1, 2, "work")
	if r := stat.Correlation(base, draw(1, 2, "work"), nil); r < 1-1e-12 {
		t.Errorf("a stream has correlation %g with its namesake", r)
	}
	for _, other := range [][]float64{draw(2, 1, "work"), draw(1, 3, "work"), draw(2, 2, "work"), draw(1, 2, "work/")} {
		if r := stat.Correlation(base, other, nil); math.Abs(r) > 4/math.Sqrt(n) {
			t.Errorf("correlation %g", r)
		}
	}
}

// The bins are narrower than the ziggurat's layers, and reach into its tail.
func TestExponentialsFitTheirLaw(t *testing.T) {
	const n, bins, width = 4_000_000, 1000, 0.01
	xs, counts := make([]float64, n), make([]float64, bins)
	NewStream(1, 0, "test").exponentials(xs, 1)
	for _, x := range xs {
		counts[min(int(x/width), bins-1)]++
	}
	expected := make([]float64, bins)
	for i := range expected {
		expected[i] = n * math.Exp(-float64(i)*width)
		if i < bins-1 {
			expected[i] *= -math.Expm1(-width)
		}
	}
	chi := stat.ChiSquare(counts, expected)
	if p := (distuv.ChiSquared{K: bins - 1}).Survival(chi); p < 1e-4 {
		t.Errorf("χ² = %.0f on %d bins: p = %g", chi, bins, p)
	}
}

func TestTheSqueezeAgreesWithTheCurve(t *testing.T) {
	s := NewStream(1, 0, "test")
	for i := 1; i < len(ziggurat); i++ {
		l := &ziggurat[i]
		for range 2000 {
			x, y := l.inner+s.Float64()*(l.unit*0x1p53-l.inner), l.bottom+s.Float64()*l.height
			if got := l.under(x, y); got != (y < math.Exp(-x)) {
				t.Fatalf("layer %d: (%v, %v) is under the curve: %t", i, x, y, got)
			}
		}
	}
}
