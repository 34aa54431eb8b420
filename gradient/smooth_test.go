package gradient_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/base/testkit/queuetest"
	"github.com/thetad/thetad/queue"
)

// The arrival rate is a parameter too, so that every term of each formula counts.
func TestSmoothedSharesHaveTheExactGradient(t *testing.T) {
	r := newRig(t, []float64{0.5, 0.8}, queue.Station{Scale: param(0)})
	r.model.Admit = param(1)
	tail := math.Exp(0.8 - 1/0.5)
	for measure, want := range map[gradient.Measure][]float64{
		gradient.Exceedance: {tail / 0.25, tail}, // e^(λ − 1/s)
		gradient.ZeroWait:   {-0.8, -0.5},        // 1 − λs
	} {
		for _, smooth := range []gradient.Smoothing{gradient.SmoothService, gradient.SmoothArrival, gradient.SmoothBoth} {
			for _, method := range []gradient.Method{gradient.IPA, gradient.FDC} {
				if method == gradient.IPA && measure == gradient.Exceedance && smooth == gradient.SmoothArrival {
					continue // TestCheck has it refused
				}
				var got [2][]float64
				o := gradient.Options{Method: method, Measure: measure, Threshold: 1, Smooth: smooth}
				r.batches(t, o, gradient.Batch{Size: 1000}, 40, func(est *gradient.Estimate) {
					got[0], got[1] = append(got[0], est.Gradient[0]), append(got[1], est.Gradient[1])
				})
				for p := range want {
					testkit.MeanIs(t, fmt.Sprint(method, " of ", measure, " over ", smooth, " by ", p), got[p], want[p])
				}
			}
		}
	}
}

func TestSmoothingAllowsForOverheadAndOtherLaws(t *testing.T) {
	r := newRig(t, []float64{0.3, 0.2}, queue.Station{Scale: param(0), Overhead: param(1)})
	for _, work := range []queue.Law{r.work, queuetest.Law(t, queue.Gamma, 1, 0.5)} {
		r.work = work
		var got [2][]float64
		r.batches(t, gradient.Options{Method: gradient.IPA, Measure: gradient.ZeroWait}, gradient.Batch{Size: 1000}, 40,
			func(est *gradient.Estimate) {
				got[0], got[1] = append(got[0], est.Gradient[0]), append(got[1], est.Gradient[1])
			})
		// In any M/G/1 queue, the share served at once is 1 less the mean service time.
		testkit.MeanIs(t, "by scale", got[0], -1)
		testkit.MeanIs(t, "by overhead", got[1], -1)
	}
}
