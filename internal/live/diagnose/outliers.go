package diagnose

import (
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/queue"
)

// backlogJobs is how many giants beyond the lateness, net of other jobs, make a backlog.
// Fewer may be one false message; with more, a trial that stalls the service lasts longer.
const backlogJobs = 64

// outliers tells, with no model, a lone job whose sojourn is a giant. True or not,
// it says nothing of θ, and it would decide the trial that it falls in.
type outliers struct {
	Sojourns ceiling `json:"sojourns"`
	Streak   streak  `json:"streak,omitempty"`
	Backlog  int     `json:"backlog,omitempty"` // up to backlogJobs
	// The last job's sojourn is believed only if the next job does not end long before it.
	Sojourn float64    `json:"sojourn"`
	End     queue.Time `json:"end"`
}

// judge reports whether the next job is an outlier. Outliers that recur come to be
// believed, unless they are longer than the lateness, as no job should be.
func (o *outliers) judge(j *observed.Job, lateness float64) bool {
	if j.Summary || j.Failed {
		return false
	}
	if o.End.Sub(j.To) < o.Sojourn/2 {
		o.Sojourns.believe(o.Sojourn)
	}
	o.Streak.fade()
	o.Sojourn, o.End = j.Sojourn, j.To
	giant := o.Sojourns.judge(j.Sojourn)
	if !giant || j.Sojourn <= lateness {
		o.Backlog = max(o.Backlog-1, 0)
		return giant && !o.Sojourns.changed()
	}
	if o.Backlog == backlogJobs {
		return false
	}
	if o.Backlog == 0 {
		o.Streak.add()
	}
	o.Backlog, o.Sojourn = o.Backlog+1, 0
	return true
}

const outliersWarning = "a few jobs report an end far later than all the others, so the trials leave them out: " +
	"check how their ends are stamped or, if they are true, raise live.lateness above their latency"
