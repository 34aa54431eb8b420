package intake

import (
	"math"
	"slices"
	"time"

	"github.com/thetad/thetad/queue"
)

const (
	// lookBack is how many seconds before it was stored a job may have started, and
	// still be taken to run on the wall clock.
	lookBack = 60
	// maxChanges bounds the changes of θ that are remembered. With fewer, a backlog's
	// jobs get the wrong θ; more swell each commit.
	maxChanges = 256
)

// published is the recent changes of θ, oldest first, for jobs that do not say theirs.
type published []change

type change struct {
	At    queue.Time `json:"at"`
	Theta []float64  `json:"theta"`
}

// Published notes that θ has been published at the given time.
func (in *Intake) Published(at time.Time, theta []float64) {
	p := in.state.Published
	if len(p) > 0 && slices.Equal(p[len(p)-1].Theta, theta) {
		return
	}
	for len(p) > 1 && in.state.Stored.Sub(p[1].At) > lookBack {
		p = p[1:]
	}
	if len(p) >= maxChanges {
		p = slices.Delete(p, 1, 2) // the oldest is what a backlog was served under
	}
	p = append(p, change{timeOf(at), slices.Clone(theta)})
	in.state.Published = p
}

// during returns the θ in force when a job began or, if its clock is not the
// wall's, when it was stored.
func (p published) during(began, stored queue.Time) []float64 {
	if age := stored.Sub(began); age < 0 || age > lookBack {
		began = stored
	}
	return p.at(began)
}

// throughout is during for the span of a summary. It also reports whether θ was
// the same all that time, but for the span's edges.
func (p published) throughout(from, to, stored queue.Time) (theta []float64, steady bool) {
	if math.Abs(stored.Sub(to)) > lookBack {
		return p.at(stored), true
	}
	margin := edge * to.Sub(from)
	theta = p.at(from.Add(margin))
	return theta, slices.Equal(theta, p.at(to.Add(-margin)))
}

func (p published) at(t queue.Time) []float64 {
	i := len(p) - 1
	for i > 0 && t.Before(p[i].At) {
		i--
	}
	return p[i].Theta
}
