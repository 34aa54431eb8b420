package diagnose

import (
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// A model can meet a target that the jobs miss for ever. A deadline cuts their work to
// what the service has time for, so at any θ the model finds that a little more would do.
// The misses of successive windows are therefore summed, as in Page's "Continuous
// inspection schemes", and each time that the sum is large, θ is pushed.
const (
	// A window has missJobs jobs or, for a share, as many as hold missSlow slow ones at the target.
	// A shorter one misses by chance, and a longer one delays the push.
	missJobs, missSlow = 512, 12
	// A window adds its measure over the target, less plainMiss and up to worstMiss. One below
	// plainMiss clears the sum, since noise takes a busy queue that far.
	plainMiss, worstMiss = 1.5, 10
	// pushAt is the sum for a push. With less, one burst would be enough; with more, jobs suffer for longer.
	pushAt = 12
	// A window adds nothing if its sojourns are outside these multiples of the last one's.
	// The backlog is then draining, or it is new and the tuner has yet to answer.
	draining, growing = 0.97, 1.25
	// pushStep is how far θ is pushed, in sizes: as far as the optimizer trusts a step.
	pushStep = 0.1
)

type miss struct {
	Window  observed.Tally `json:"window"`
	Sojourn float64        `json:"sojourn"` // the mean of the window before
	Sum     float64        `json:"sum"`
	Pushes  int            `json:"pushes"` // since the sum was last cleared
	Due     bool           `json:"due"`    // whether θ is yet to get the last
}

func (m *miss) add(t observed.Tally, p *problem.Problem) {
	if !p.Optimizer.HasTarget {
		return
	}
	w, target := &m.Window, p.Optimizer.Target
	w.Add(t)
	if w.Jobs < missJobs || p.Gradient.Measure.Share() && w.Jobs*target < missSlow {
		return
	}
	ratio, sojourn := w.Measure()/target, w.MeanSojourn()
	switch {
	case ratio < plainMiss:
		*m = miss{}
	case sojourn > draining*m.Sojourn && sojourn < growing*m.Sojourn:
		m.Sum += min(ratio, worstMiss) - plainMiss
	}
	if m.Sum > pushAt {
		m.Sum, m.Pushes, m.Due = 0, m.Pushes+1, true
	}
	m.Window, m.Sojourn = observed.Tally{}, sojourn
}
