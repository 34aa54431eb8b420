package diagnose

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// A Verdict is what [Reports] makes of a job.
type Verdict struct {
	// Long says that the job is a connection that stayed open, or has a false end. Nothing else is then set.
	Long bool
	// Stalled says that a silence has just ended, and Surge that latency has just shot up.
	Stalled, Surge bool
	Seconds        float64 // that have passed, any silence included

	// Read says that the job ends a reading, after which [Reports.Fault] may have changed. The rest is of that reading.
	Read bool
	// Swamped says that most of its jobs were slow or timed out, and TimedOut that most timed out.
	Swamped, TimedOut bool
}

// A Fault is a reason why the jobs, for as long as it lasts, would teach that a cheaper θ will do.
type Fault string

// The faults.
const (
	Sound       Fault = ""
	Failing     Fault = "failing"     // jobs fail quickly
	Instant     Fault = "instant"     // jobs report that they took no time at all
	Collapsed   Fault = "collapsed"   // jobs succeed in a small part of their usual time
	Unpublished Fault = "unpublished" // jobs carry a θ unlike any that was published
)

const (
	// A job is long if it takes over live.lateness, longTargets times the threshold, and
	// longFactor times as long as the last neighbours or so. In a backlog those are slow too.
	longTargets, longFactor, neighbours = 10, 50, 16
	// A backlog at one replica leaves most neighbours quick. So no job is long while over
	// backlogShare of the last readingJobs or so were slow without being long.
	backlogShare = 0.15
	// A surge is surgeJobs more jobs above surgeFactor times the calm sojourn than below.
	surgeFactor, surgeJobs = 16, 8
	// An outbreak of void jobs begins at this part of those that were usually served, and ends below outbreakOver.
	outbreakAbove, outbreakOver = 0.25, 0.1
	// In a collapse the jobs take less than 1/collapseFactor of their shortest of late.
	collapseFactor = 6
	// A fault in which a fair part of the jobs are served is the new normal after acceptSeconds.
	acceptSeconds = 600
)

// Reports checks jobs as they are reported, with no model. It reads them in groups, and compares
// each reading with the usual ones. Its exported fields are its state.
type Reports struct {
	Fault   Fault   `json:"fault,omitempty"`
	Seconds float64 `json:"seconds,omitempty"` // that the fault has lasted
	// Quiet says that a collapse came with a quarter of the usual jobs, as in a night of health checks.
	Quiet bool `json:"quiet,omitempty"`
	// Longs says whether long jobs keep coming.
	Longs streak `json:"longs,omitempty"`

	Clock observed.Clock `json:"clock"`
	Open  reading        `json:"open"`
	Usual usual          `json:"usual"`
	Void  float64        `json:"void"` // the share in the last two readings or so
	// Lowest is the lowest level of late but for the Last, which may be the start of a collapse.
	Lowest float64 `json:"lowest"`
	Last   float64 `json:"last"`
	// Served counts the jobs that were served during the fault.
	Served float64 `json:"served,omitempty"`

	Silence float64 `json:"silence,omitempty"` // the seconds of one that is yet to be believed
	Woken   float64 `json:"woken"`             // the jobs since the last

	Near    float64 `json:"near"`           // the mean logarithm of the neighbours' sojourns
	Slow    float64 `json:"slow,omitempty"` // the recent share of jobs that were slow and not long
	WasLong bool    `json:"was_long,omitempty"`
	Calm    float64 `json:"calm"` // the sojourn, which falls quickly and rises slowly
	Surge   float64 `json:"surge,omitempty"`
}

// Check takes a job, or the buckets of a summary. dearer says whether their θ costs much more than that
// of the jobs before, so that it may itself have made them quick.
func (c *Reports) Check(report []observed.Job, p *problem.Problem, dearer func() bool) (v Verdict) {
	slow := slowAbove(p)
	if c.long(&report[0], slow, max(p.Lateness, longTargets*p.Gradient.Threshold)) {
		return Verdict{Long: true}
	}
	var jobs, sojourn float64
	for i := range report {
		j := &report[i]
		c.Open.add(j, c.Usual.Sojourn, slow)
		jobs, sojourn = jobs+j.Count, sojourn+j.Count*j.Sojourn
	}
	seconds, silence := c.Clock.Advance(&report[0], jobs, p)
	c.Open.Seconds += seconds
	v.Seconds, v.Surge = seconds, c.surges(jobs, sojourn)
	// A silence is believed once some jobs have come after it, and none from within it.
	if silence > 0 {
		c.Silence, c.Woken = c.Silence+silence, 0
	}
	if c.Woken += jobs; c.Silence > 0 && c.Woken >= surgeJobs {
		if v.Stalled = c.Clock.Silence != nil; v.Stalled {
			v.Seconds += c.Silence
		}
		c.Silence = 0
	}
	if r := &c.Open; r.Jobs >= readingJobs {
		v.Read, v.Swamped, v.TimedOut = true, 2*(r.Slow+r.TimedOut) > r.Jobs, 2*r.TimedOut > r.Jobs
		c.read(r, dearer)
		c.Open = reading{}
	}
	return v
}

// slowAbove returns the sojourn beyond which a job plainly counts against the target.
func slowAbove(p *problem.Problem) float64 {
	switch {
	case !p.Optimizer.HasTarget:
		return math.Inf(1)
	case p.Gradient.Threshold > 0:
		return p.Gradient.Threshold
	}
	return 5 * p.Optimizer.Target
}

func (c *Reports) long(j *observed.Job, slow, least float64) bool {
	if j.Summary || j.Failed {
		return false
	}
	log := roughLog(j.Sojourn)
	long := j.Sojourn > least && c.Usual.Jobs > 0 && log > c.Near+math.Log(longFactor) && c.Slow < backlogShare
	c.Slow = tidy(c.Slow + (numeric.Indicator(j.Sojourn > slow && !long)-c.Slow)/readingJobs)
	c.Near += (log - c.Near) / neighbours
	c.Longs.fade()
	if long && !c.WasLong { // a run of them is one stall
		c.Longs.add()
	}
	c.WasLong = long
	return long
}

func (c *Reports) surges(jobs, sojourn float64) bool {
	if c.Calm == 0 || sojourn <= surgeFactor*c.Calm*jobs {
		c.Surge = max(c.Surge-jobs, 0)
		return false
	}
	c.Surge += jobs
	if c.Surge < surgeJobs {
		return false
	}
	c.Surge = 0
	return true
}

// read closes a reading.
func (c *Reports) read(r *reading, dearer func() bool) {
	c.Void = tidy(c.Void + min(r.Jobs/(2*readingJobs), 1)*(r.void()-c.Void))
	if fault := c.judge(r, dearer); fault != c.Fault {
		c.Fault, c.Seconds, c.Served = fault, 0, 0
	}
	level, ok := r.level()
	if c.Fault != Sound {
		c.Seconds, c.Served = c.Seconds+r.Seconds, c.Served+r.Served
		c.Quiet = c.Fault == Collapsed && r.Seconds/r.Jobs > 4*c.Usual.Gap
		if c.Seconds > acceptSeconds && ok && c.Fault != Unpublished {
			c.Forget()
		}
		return
	}
	if !ok {
		return
	}
	sojourn := r.Sojourn / r.Served
	if c.Usual.Jobs == 0 {
		c.Lowest, c.Last, c.Calm = level, level, sojourn
	}
	c.Usual.add(r)
	c.Calm = min(c.Calm+(sojourn-c.Calm)/4, 1.1*c.Calm) // or it would keep up with an overload
	// The lowest level is slowly forgotten, though not in a backlog, or its end would be a collapse.
	if level < c.Lowest+math.Log(collapseFactor) {
		c.Lowest += 0.005
	}
	c.Lowest, c.Last = min(c.Lowest, c.Last), level
}

// judge returns the fault that holds after a reading.
func (c *Reports) judge(r *reading, dearer func() bool) Fault {
	if 2*r.Unpublished > r.Jobs {
		return Unpublished
	}
	outbreak := outbreakAbove + c.Usual.Void
	if c.Fault == Failing || c.Fault == Instant {
		outbreak = outbreakOver
	}
	if c.Usual.Jobs >= 4*readingJobs && (c.Void-c.Usual.Void)/(1-c.Usual.Void) > outbreak && !c.full(r) {
		switch {
		case c.Fault == Failing || c.Fault == Instant:
			return c.Fault
		case r.Refused > r.Instant:
			return Failing
		case r.Served == 0 || !dearer(): // coarse stamps may hide the time that a quick job takes
			return Instant
		}
	}
	level, ok := r.level()
	if c.Fault == Collapsed && (!ok || level < c.Lowest-math.Log(collapseFactor)/2) {
		return Collapsed
	}
	// Where the level has never been lower than a backlog's, it may fall by any amount.
	settled := c.Usual.Jobs >= 16*readingJobs && math.Exp(c.Lowest) < 100*c.Usual.Gap
	if ok && settled && level < c.Lowest-math.Log(collapseFactor) && !dearer() {
		return Collapsed
	}
	return Sound
}

// full reports whether a reading's void jobs are those that a full service turns away: it
// serves the others slowly, or as many as ever. That is θ's doing, and for the tuner to see.
func (c *Reports) full(r *reading) bool {
	if r.Served < 0.1*r.Jobs {
		return false
	}
	served, seconds := c.Served+r.Served, c.Seconds+r.Seconds
	usually := seconds / c.Usual.Gap * (1 - c.Usual.Void)
	return r.Sojourn/r.Served > 2*c.Usual.Sojourn || served > 0.85*usually && (c.Fault == Sound || served > 8*readingJobs)
}

// Forget makes what comes next the usual.
func (c *Reports) Forget() {
	c.Fault, c.Seconds, c.Served, c.Quiet, c.Usual = Sound, 0, 0, false, usual{Sojourn: c.Usual.Sojourn}
}

// Recur reports whether long jobs keep coming.
func (c *Reports) Recur() bool { return c.Longs.long() }

// Fits reports whether a state that was read is sound.
func (c *Reports) Fits() bool {
	return c.Open.Jobs >= 0 && c.Usual.Jobs >= 0 && slices.Contains([]Fault{Sound, Failing, Instant, Collapsed, Unpublished}, c.Fault)
}
