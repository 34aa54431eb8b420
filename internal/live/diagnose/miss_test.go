package diagnose

import (
	"math"
	"testing"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// Two replicas miss the target fivefold, a third is added in the fifth window of 40 s, and
// the miss goes on. That is futile only after a minute in which the third was at work.
func TestAMissIsFutileOnlyAtAThetaThatTheJobsHad(t *testing.T) {
	for settle, want := range map[float64]int{0: 7, 30: 8, 100: 10} {
		p := &problem.Problem{Settle: settle}
		p.Gradient.Measure, p.Optimizer.Target = gradient.Exceedance, 0.01
		var m Miss
		window := 0
		for verdict := Undecided; verdict != Futile && window < 20; {
			dearer := 0.0
			if window++; window >= 5 {
				dearer = math.Log(1.5)
			}
			m.Add(&observed.Tally{Jobs: 12_000, Value: 600, Sojourn: 3000}, 40, p)
			verdict = m.Judge(dearer, false, p)
		}
		if window != want {
			t.Errorf("with %v s to settle it is futile in window %d, want %d", settle, window, want)
		}
	}
}
