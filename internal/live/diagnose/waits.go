package diagnose

import (
	"cmp"
	"maps"
	"slices"

	"github.com/thetad/thetad/queue"
)

// Replayed at the θ in force, the model must give the waits that were observed.
// Over a window of jobs,
//
//	model_error = Σ |observed − replayed| / Σ (max(observed, replayed) + service/5).
//
// Jobs are compared one by one, since another discipline leaves the mean wait as it
// is. The median of the recent windows is reported, so that one stall of the
// service does not count.
//
// A job without a start is taken to have started when the model says, so a true model
// gives back its sojourn exactly. It is compared by that, and adds a fifth of it to the
// denominator: such jobs hold θ once they are 5% off.
const (
	windowJobs    = 200  // with fewer, one busy period rules a window; with more, a misfit is seen late
	windows       = 9    // with fewer, a long stall moves the median; with more, θ is released late
	leastWindows  = 5    // before θ is held: with fewer a cold start holds it, with more a wrong model moves it
	serviceWeight = 0.2  // with less, a worker's time to wake is a misfit where few wait; more hides real ones
	holdAbove     = 0.25 // less holds θ for a model that is good enough, and more lets a wrong one move it
	releaseBelow  = 0.15 // nearer to holdAbove the hold flickers, and lower it may never end
	maxPending    = 4096 // jobs whose replay waits for later ones: fewer drop a large pool's, more swell the state
	oneSided      = 4    // the ratio of errors that names a cause: less blames servers for a discipline, more the reverse
	manyLate      = 50   // one late job in so many blames lateness: fewer overlook it, more blame it for strays
)

type waits struct {
	Window window   `json:"window"` // the one being filled
	Recent []window `json:"recent"`
	Hold   bool     `json:"hold"`

	// Where jobs overtake, their outcomes come late and out of order.
	Served  int64              `json:"served"`
	Pending map[int64]sighting `json:"pending"`

	overtakes bool
	latest    sighting
}

// A sighting is what was observed of a job.
type sighting struct {
	Wait    float64 `json:"wait"`
	Service float64 `json:"service"`
	Blind   bool    `json:"blind,omitempty"` // whether it gave no start, so that all counts as service
	Late    bool    `json:"late,omitempty"`
	Line    int     `json:"line,omitempty"`
}

type window struct {
	Jobs    int     `json:"jobs"`
	Late    int     `json:"late"`
	Blind   int     `json:"blind,omitempty"`
	Longer  float64 `json:"longer"`  // Σ observed − replayed, where that is positive
	Shorter float64 `json:"shorter"` // Σ replayed − observed, where that is
	Size    float64 `json:"size"`    // the denominator
}

func (w window) error() float64 {
	if w.Size <= 0 {
		return 0
	}
	return min((w.Longer+w.Shorter)/w.Size, 1)
}

// expect notes a job that has just been replayed.
func (w *waits) expect(seen sighting) {
	w.latest = seen
	if !w.overtakes {
		return
	}
	if w.Pending == nil {
		w.Pending = map[int64]sighting{}
	}
	if len(w.Pending) >= maxPending {
		maps.DeleteFunc(w.Pending, func(job int64, _ sighting) bool { return job < w.Served-maxPending/2 })
	}
	w.Pending[w.Served] = seen
	w.Served++
}

// recall returns the job that outcome i is of.
func (w *waits) recall(out *queue.Outcomes, i int) (sighting, bool) {
	if !w.overtakes {
		return w.latest, true
	}
	seen, ok := w.Pending[out.Job[i]]
	delete(w.Pending, out.Job[i])
	return seen, ok
}

// compare takes a job with the wait and the sojourn that the model gave it.
func (w *waits) compare(seen sighting, wait, sojourn float64) {
	v, excess := &w.Window, 0.0
	switch {
	case seen.Late: // it was replayed out of its place
		v.Late++
	case seen.Blind:
		v.Blind++
		excess = seen.Service - sojourn
		v.Size += serviceWeight * max(seen.Service, sojourn)
	default:
		excess = seen.Wait - wait
		v.Size += max(seen.Wait, wait) + serviceWeight*seen.Service
	}
	v.Longer += max(excess, 0)
	v.Shorter += max(-excess, 0)
	v.Jobs++
	if v.Jobs < windowJobs {
		return
	}
	w.Recent, w.Window = keepLast(w.Recent, *v, windows), window{}
	if len(w.Recent) >= leastWindows {
		e := w.median().error()
		w.Hold = e > holdAbove || w.Hold && e > releaseBelow
	}
}

func (w *waits) median() window {
	sorted := slices.SortedFunc(slices.Values(w.Recent), func(a, b window) int { return cmp.Compare(a.error(), b.error()) })
	return sorted[(len(sorted)-1)/2]
}

const waitLess = "jobs wait less than in the model; servers is probably too low, or jobs share the processor, " +
	"or replicas do not name their instance, or some ends are stamped late"

// cause guesses at the reason from the side on which the observed waits lie.
func (w *waits) cause() string {
	var sum window
	for _, v := range w.Recent {
		sum.Jobs, sum.Late = sum.Jobs+v.Jobs, sum.Late+v.Late
		sum.Longer, sum.Shorter = sum.Longer+v.Longer, sum.Shorter+v.Shorter
	}
	cause := "some jobs wait longer than in the model and others less; the discipline is probably not first come, first served"
	if sum.Longer > oneSided*sum.Shorter {
		cause = "jobs wait longer than in the model; servers is probably too high, or some jobs are not reported"
	} else if sum.Shorter > oneSided*sum.Longer {
		cause = waitLess
	}
	if sum.Late*manyLate > sum.Jobs {
		cause += "; but first raise live.lateness, since many jobs come late"
	}
	return cause
}
