package present_test

import (
	"testing"

	"github.com/thetad/thetad/internal/base/present"
)

func TestGrouped(t *testing.T) {
	for number, want := range map[string]string{
		"0": "0", "999": "999", "1000": "1,000", "-100000": "-100,000", "1234567.8901": "1,234,567.8901",
	} {
		if got := present.Grouped(number); got != want {
			t.Errorf("Grouped(%s) = %s, want %s", number, got, want)
		}
	}
}
