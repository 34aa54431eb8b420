package queue

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
)

func TestTimeKeepsNanosecondsOfAnEpoch(t *testing.T) {
	epoch := Time{Sec: 1_797_588_000, Frac: 0.999_999_999_5}
	later := epoch.Add(1e-9)
	if got := later.Sub(epoch); later.Sec != epoch.Sec+1 || math.Abs(got-1e-9) > 1e-15 {
		t.Errorf("a nanosecond after %v is %v, %g later", epoch, later, got)
	}
}

func TestTimeAddIsUndoneBySub(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		from := Time{
			Sec:  rapid.Int64Range(-1e12, 1e12).Draw(t, "sec"),
			Frac: rapid.OneOf(rapid.Float64Range(0, 0.999), rapid.Just(math.Nextafter(1, 0))).Draw(t, "frac"),
		}
		seconds := rapid.OneOf(rapid.Float64Range(-1e6, 1e6), rapid.Just(-1e-30)).Draw(t, "seconds")
		to := from.Add(seconds)
		if !to.valid() || math.Abs(to.Sub(from)-seconds) > 1e-15*(1+math.Abs(seconds)) {
			t.Fatalf("%v + %g = %v", from, seconds, to)
		}
		if math.Abs(seconds) > 1e-12 && (from.Before(to) != (seconds > 0) || to.Before(from) != (seconds < 0)) {
			t.Fatalf("%v and %v are in the wrong order", from, to)
		}
	})
}
