package experiment

import (
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/queue"
)

const (
	// setBack is how many reports in a row must lie far in the past before the
	// jobs' clock is taken to have been set back. Fewer may be stragglers, and with more
	// the clock stands still for longer.
	setBack = 64
	// A silence is a stall if it is stallFactor times the longest of the last
	// gapJobs jobs or so, and at least leastStall seconds. Less could be a lull in
	// the load, or a pause of a garbage collector. With more, a stall passes for slow jobs.
	stallFactor, gapJobs, leastStall = 10, 10_000, 1
)

// A clock tells the jobs' own time, from their ends. It never runs backwards.
type clock struct {
	Front   *queue.Time `json:"front"`   // the latest end
	Behind  int         `json:"behind"`  // reports in a row that lay far before it
	Longest float64     `json:"longest"` // the longest recent silence, fading
}

// advance returns the seconds that a job or a summary has moved the clock on, and
// whether it ends a stall. A stall does not count as time that has passed.
func (c *clock) advance(j *observed.Job, jobs float64, onTrial bool, p *problem.Problem) (seconds float64, stalled bool) {
	if c.Front == nil {
		c.Front = new(j.From)
	}
	seconds = j.To.Sub(*c.Front)
	if p.Live && seconds < -p.Lateness {
		c.Behind++
	} else {
		c.Behind = 0
	}
	if seconds > 0 || c.Behind >= setBack || j.Summary && c.Behind > 0 {
		*c.Front = j.To
	}
	seconds = max(seconds, 0)
	silence := seconds
	if j.Summary {
		silence = max(seconds-j.To.Sub(j.From), 0)
	}
	stalled = p.Live && c.Longest > 0 && silence > max(stallFactor*c.Longest, leastStall)
	if stalled {
		seconds -= silence
		// At a good setting it may be the rhythm of the load, which a few such silences teach.
		silence = min(silence, stallFactor*stallFactor*c.Longest)
	}
	if stalled && onTrial {
		silence = 0
	}
	c.Longest = max(c.Longest/(1+jobs/gapJobs), silence, seconds)
	return seconds, stalled
}
