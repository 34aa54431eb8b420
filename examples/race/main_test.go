package main

import (
	"math"
	"testing"

	"github.com/thetad/thetad/internal/base/testkit"
)

// published is n times the entries of Table 2 at n = 10⁷.
var published = map[string]float64{
	"FDC-S1": 0.01158, "FDC-S2": 0.01157, "FDC-S3": 0.0386,
	"IPA-S1": 0.01158, "IPA-S2": 0.01157, "IPA-S3L": 0.09161, "IPA-S3R": 0.1878,
}

func TestRace(t *testing.T) { checkTable(t, 50_000) }

func TestRaceAtLength(t *testing.T) {
	testkit.Long(t)
	checkTable(t, 2_000_000)
}

func checkTable(t *testing.T, samples int64) {
	rows, err := table(samples)
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range rows {
		want := -0.25
		if r.name == "IPA" {
			want = 0 // it is blind to a jump
		}
		if se := math.Sqrt(r.variance / float64(samples)); math.Abs(r.derivative-want) > 4*se {
			t.Errorf("%s = %g ± %g, want %g", r.name, r.derivative, se, want)
		}
		if variance, ok := published[r.name]; ok && math.Abs(r.variance/variance-1) > 0.1 {
			t.Errorf("%s has variance %g, want %g", r.name, r.variance, variance)
		}
	}
}
