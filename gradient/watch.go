package gradient

import "github.com/thetad/thetad/queue"

// A symptom is what, job after job, shows an overload that blinds a method: a
// cycle never ends, the backlog drowns the scores, a share is 1 on both sides.
type symptom int

const (
	noSymptom symptom = iota
	cycleGoesOn
	jobWaits
	jobExceeds
)

func (o *spec) symptom() symptom {
	switch {
	case o.method.Regenerative:
		return cycleGoesOn
	case o.measure.HasThreshold:
		return jobExceeds
	case o.method.Likelihood || o.method.SeparateJobs:
		return jobWaits
	default:
		return noSymptom
	}
}

// watch counts how many jobs in a row have shown the symptom, and the cycles.
type watch struct {
	Streaks []int64 `json:"streaks,omitempty"` // by line
	Cycles  int64   `json:"cycles,omitempty"`
	Stuck   bool    `json:"stuck,omitempty"`

	symptom symptom
}

func (w *watch) observe(e *Estimator, jobs *queue.Jobs) {
	out, longest := e.real.out, int64(0)
	for i, wait := range out.Wait {
		line := 0
		if jobs.Route != nil && len(out.Job) == 0 {
			line = jobs.Route[i].Line
		}
		w.Streaks = grown(w.Streaks, line+1)
		streak := w.Streaks[line]
		switch w.symptom {
		case cycleGoesOn:
			goesOn := bit(!out.Fresh[i])
			w.Cycles += (1 - goesOn) * bit(streak > 0)
			streak = streak*goesOn + 1
		case jobExceeds:
			streak = (streak + 1) * bit(out.Sojourn[i] > e.opts.Threshold)
		default:
			streak = (streak + 1) * bit(wait > 0)
		}
		w.Streaks[line], longest = streak, max(longest, streak)
	}
	w.Stuck = w.Stuck || e.Batch.Patience > 0 && float64(longest) > e.Batch.Patience
}

// bit compiles to no branch, which matters where b is hard to predict.
func bit(b bool) int64 {
	if b {
		return 1
	}
	return 0
}
