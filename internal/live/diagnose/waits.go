package diagnose

import (
	"cmp"
	"maps"
	"slices"

	"github.com/thetad/thetad/internal/live/intake"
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
	Blind  int      `json:"blind"` // jobs in a row that gave no start

	// Where jobs overtake, their outcomes come late and out of order.
	Served  int64              `json:"served"`
	Pending map[int64]observed `json:"pending"`
}

type observed struct {
	Wait    float64 `json:"wait"`
	Service float64 `json:"service"`
	Late    bool    `json:"late,omitempty"`
}

type window struct {
	Jobs    int     `json:"jobs"`
	Late    int     `json:"late"`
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

func observe(s intake.Seen) observed { return observed{s.Wait, s.Sojourn - s.Wait, s.Late} }

func (w *waits) compare(seen []intake.Seen, replayed *queue.Outcomes, overtakes bool) {
	// If jobs stop reporting their starts, the check starts afresh, or θ would be held for ever.
	for _, s := range seen {
		w.Blind++
		if s.HasWait {
			w.Blind = 0
		} else if w.Blind >= windows*windowJobs {
			w.Window, w.Recent, w.Hold, w.Blind = window{}, nil, false, 0
		}
	}
	if !overtakes {
		for i, s := range seen {
			if s.HasWait {
				w.add(observe(s), replayed.Wait[i])
			}
		}
		return
	}
	if w.Pending == nil {
		w.Pending = map[int64]observed{}
	}
	for _, s := range seen {
		if s.HasWait {
			w.Pending[w.Served] = observe(s)
		}
		w.Served++
	}
	for i, job := range replayed.Job {
		if o, ok := w.Pending[job]; ok {
			delete(w.Pending, job)
			w.add(o, replayed.Wait[i])
		}
	}
	if len(w.Pending) > maxPending {
		maps.DeleteFunc(w.Pending, func(job int64, _ observed) bool { return job < w.Served-maxPending/2 })
	}
}

func (w *waits) add(o observed, replayed float64) {
	v := &w.Window
	v.Longer += max(o.Wait-replayed, 0)
	v.Shorter += max(replayed-o.Wait, 0)
	v.Size += max(o.Wait, replayed) + serviceWeight*o.Service
	if o.Late {
		v.Late++
	}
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
		cause = "jobs wait less than in the model; servers is probably too low, or replicas do not name their instance"
	}
	if sum.Late*manyLate > sum.Jobs {
		cause += "; but first raise live.lateness, since many jobs come late"
	}
	return cause
}
