package diagnose

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/live/intake"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/queue"
)

// Jobs that suddenly take next to no time say that a cheaper θ would do, and mostly
// that is false: a dependency is down, or the stamps are wrong. The jobs are therefore
// read in groups, in the order of their reports and with no model, and each reading is
// compared with the usual ones. A spell of such jobs is kept from the tuner.
const (
	// readingJobs make a reading. Fewer are too noisy, and with more the tuner has
	// learnt from a spell before it is noticed.
	readingJobs = 32
	// The usual level rests on up to usualReadings readings, and counts once it has
	// leastReadings and leastUsualJobs.
	usualReadings, leastReadings, leastUsualJobs = 256, 4, 512
	// nearby is the distance within which two θ give about the same level. It takes in
	// the sides of an experiment.
	nearby = 0.25

	// A collapse is a level of 1/8 of the usual one, and 1/3 of the lowest of late.
	// With less, a busy queue that runs empty would be one. These are logarithms.
	collapseDepth, belowLowest = 2.08, 1.1
	// lowestRise is by how much the lowest level is forgotten at each reading.
	lowestRise = 0.005
	// In a collapse with this much more time between jobs, a factor of 4, the service is
	// merely quiet, and there is nothing to warn of.
	quietPace = 1.4
	// A collapse is kept from the tuner for holdSeconds, which most outages do not last.
	// For fallSeconds more, θ may fall by a factor of e in each fallTime.
	holdSeconds, fallSeconds, fallTime = 120, 900, 300

	// An outbreak begins when this part of the jobs that were usually served are void,
	// and ends below outbreakOver. Fewer do θ little harm.
	outbreakAbove, outbreakOver = 0.25, 0.1
	// With fewer than fewServed of the jobs served, it lasts for as long as that does.
	// Otherwise it is taken for the new normal after outbreakSeconds.
	fewServed, outbreakSeconds = 0.1, 600
	// Where the served jobs take this many times as long as usual, the others were shed
	// in an overload. That is θ's doing, and the tuner must see it.
	congested = 2
)

// A spell is a time in which the jobs are suspect.
type spell string

const (
	noSpell   spell = ""
	instants  spell = "instants" // jobs report that they took no time at all
	failures  spell = "failures" // jobs fail quickly
	collapsed spell = "collapse" // jobs succeed, in a small part of their usual time
)

// load follows what the jobs ask of the service.
type load struct {
	Open reading       `json:"open"`
	Ends [3]queue.Time `json:"ends"` // of the last reports: their median is the time, whatever one stray says
	Now  queue.Time    `json:"now"`  // as of the last reading

	Usual  level    `json:"usual"`
	Void   float64  `json:"void"`             // the recent share of void jobs
	Lowest *float64 `json:"lowest,omitempty"` // the lowest level of late, but for the last
	Last   *float64 `json:"last,omitempty"`   // which may be the start of a collapse

	Spell   spell   `json:"spell,omitempty"`
	Seconds float64 `json:"seconds,omitempty"` // that it has lasted
	Quiet   bool    `json:"quiet,omitempty"`
	// Until is the end of the last jobs that were withheld, while some may yet be released for replay.
	Until *queue.Time `json:"until,omitempty"`

	Proven proven `json:"proven"`
	Refuge refuge `json:"refuge"`
}

// A reading is sums over some jobs. A job is void if it was instant, or failed quickly.
type reading struct {
	Jobs    float64 `json:"jobs"`
	Instant float64 `json:"instant,omitempty"`
	Failed  float64 `json:"failed,omitempty"`
	Served  float64 `json:"served"`
	Sojourn float64 `json:"sojourn"` // of the served
	Log     float64 `json:"log"`     // of their service times or, without a start, their sojourns

	seconds float64
	theta   []float64 // of the last job
}

// level returns the mean logarithm of the served jobs' times, if they are enough to have one.
func (r *reading) level() (float64, bool) { return r.Log / r.Served, r.Served >= readingJobs/4 }

// pace returns the logarithm of the time between jobs.
func (r *reading) pace() float64 { return roughLog(r.seconds / r.Jobs) }

// A level is the means of the readings near one θ.
type level struct {
	Theta    []float64 `json:"theta,omitempty"`
	Readings float64   `json:"readings"`
	Jobs     float64   `json:"jobs"`
	Log      float64   `json:"log"`
	Pace     float64   `json:"pace"`
	Sojourn  float64   `json:"sojourn"`
	Void     float64   `json:"void"`
}

func (l *level) known() bool { return l.Readings >= leastReadings && l.Jobs >= leastUsualJobs }

func (l *level) add(r *reading) {
	l.Readings, l.Jobs = min(l.Readings+1, usualReadings), l.Jobs+r.Jobs
	l.Log += (r.Log/r.Served - l.Log) / l.Readings
	l.Pace += (r.pace() - l.Pace) / l.Readings
	l.Sojourn += (r.Sojourn/r.Served - l.Sojourn) / l.Readings
	l.Void += ((r.Instant+r.Failed)/r.Jobs - l.Void) / l.Readings
}

// roughLog returns the logarithm to within 0.03, from the bits of x. It is taken for every job.
func roughLog(x float64) float64 {
	const one, meanError, least = 1023 << 52, 0.043, 1e-12
	return (float64(int64(math.Float64bits(max(x, least)))-one)/(1<<52) + meanError) * math.Ln2
}

// add takes a job or a summary, and reports whether that fills the reading.
func (l *load) add(report []observed.Job) bool {
	r := &l.Open
	for i := range report {
		j := &report[i]
		r.Jobs += j.Count
		switch {
		case j.Failed && j.Sojourn < l.Usual.Sojourn:
			r.Failed += j.Count
		case j.Failed:
		case j.Sojourn == 0:
			r.Instant += j.Count
		default:
			service := j.Sojourn
			if j.Wait < j.Sojourn {
				service -= j.Wait
			}
			r.Served, r.Sojourn, r.Log = r.Served+j.Count, r.Sojourn+j.Count*j.Sojourn, r.Log+j.Count*roughLog(service)
		}
	}
	l.Ends[0], l.Ends[1], l.Ends[2] = l.Ends[1], l.Ends[2], report[0].To
	return r.Jobs >= readingJobs
}

// close returns the open reading, and begins the next.
func (l *load) close() reading {
	r, ends := l.Open, l.Ends
	slices.SortFunc(ends[:], func(a, b queue.Time) int { return int(math.Copysign(1, a.Sub(b))) })
	if l.Now != (queue.Time{}) {
		r.seconds = max(ends[1].Sub(l.Now), 0)
	}
	l.Open, l.Now = reading{}, ends[1]
	l.Void += min(r.Jobs/(2*readingJobs), 1) * ((r.Instant+r.Failed)/r.Jobs - l.Void)
	if l.Void < 1e-6 {
		l.Void = 0
	}
	return r
}

// read closes a reading, whose last job had the given θ.
func (d *Checks) read(theta []float64) {
	d.flush()
	l := &d.state.Load
	r := l.close()
	r.theta = theta
	if r.theta == nil {
		r.theta = d.tuner.Recommended()
	}
	l.Refuge.follow(&r)
	if l.Spell == noSpell {
		l.Spell, l.Seconds = d.onset(&r), 0
	} else {
		l.Seconds += r.seconds
		l.review(&r)
	}
	l.Proven.add(r.theta, r.Served > 0 && r.Failed/r.Jobs < l.Usual.Void+outbreakOver)
	if l.withholds() {
		l.Until = new(l.Now)
	}
	switch l.Spell {
	case noSpell:
		d.learnLevel(&r)
	case collapsed:
		l.Quiet = r.pace() > l.Usual.Pace+quietPace
		d.keepRefuge(true)
	}
}

// onset returns the spell that begins with a reading, if one does.
func (d *Checks) onset(r *reading) spell {
	l := &d.state.Load
	usual := &l.Usual
	if !usual.known() {
		return noSpell
	}
	// A θ that buys more speed explains quick jobs.
	faster := d.rails.Distance(r.theta, usual.Theta) > nearby && !d.cheaper(r.theta, usual.Theta)
	if l.excess() > outbreakAbove+usual.Void && l.unexplained(r) {
		switch {
		case r.Instant > r.Failed && !faster:
			return instants
		case r.Failed > r.Instant && !d.tried(r):
			return failures
		}
	}
	level, ok := r.level()
	if ok && !faster && l.Lowest != nil && level < min(usual.Log-collapseDepth, *l.Lowest-belowLowest) {
		return collapsed
	}
	return noSpell
}

// tried reports whether a reading's failures may be an experiment's own doing, and so for it to learn from.
func (d *Checks) tried(r *reading) bool {
	e, proven := d.tuner.Experiment(), &d.state.Load.Proven
	if e == nil {
		return false
	}
	onTrial := e.Matches(r.theta, e.Setting()) && !e.Matches(r.theta, e.Fallback())
	return onTrial || !slices.Equal(r.theta, proven.Last) || !slices.Equal(r.theta, proven.nearest(r.theta))
}

// excess returns the part of the jobs that are void, among those that usually are not.
func (l *load) excess() float64 { return (l.Void - l.Usual.Void) / (1 - l.Usual.Void) }

// unexplained reports whether a reading's void jobs are not those that a full service turns away.
func (l *load) unexplained(r *reading) bool {
	if r.Served < fewServed*r.Jobs {
		return true
	}
	usuallyServed := r.seconds / math.Exp(l.Usual.Pace) * (1 - l.Usual.Void)
	return r.Sojourn/r.Served < congested*l.Usual.Sojourn && (r.Served < usuallyServed || l.Spell != noSpell)
}

// review ends the spell if it is over, or has lasted for so long that it is the new normal.
func (l *load) review(r *reading) {
	level, ok := r.level()
	var over, lasting bool
	switch {
	case l.Spell != collapsed:
		over = l.excess() < outbreakOver || !l.unexplained(r)
		lasting = l.Seconds > outbreakSeconds && ok
	case l.Seconds < holdSeconds:
		over = ok && level > l.Usual.Log-collapseDepth/2
	default: // θ falls, and the level rises with that
		lasting = l.Seconds > holdSeconds+fallSeconds || ok && level > l.Usual.Log
	}
	if over || lasting {
		l.Spell = noSpell
	}
	if lasting {
		l.forget()
	}
}

// learnLevel takes a reading for a usual one.
func (d *Checks) learnLevel(r *reading) {
	l := &d.state.Load
	if theta := d.tuner.Recommended(); l.Usual.Theta == nil || d.rails.Distance(theta, l.Usual.Theta) > nearby {
		l.Usual = level{Theta: slices.Clone(theta), Sojourn: l.Usual.Sojourn}
	}
	level, ok := r.level()
	if !ok {
		return
	}
	l.Usual.add(r)
	switch {
	case l.Last == nil:
		l.Last = new(float64)
	case l.Lowest == nil:
		l.Lowest = new(*l.Last)
	default:
		*l.Lowest = min(*l.Lowest+lowestRise, *l.Last)
	}
	*l.Last = level
	d.keepRefuge(false)
}

// withholds reports whether the jobs that are reported now are kept from the tuner.
func (l *load) withholds() bool {
	return l.Spell != noSpell && (l.Spell != collapsed || l.Seconds < holdSeconds)
}

// spoils is withholds for a job that is released for replay, some time after its report.
func (l *load) spoils(r *intake.Release) bool {
	if l.withholds() {
		return true
	}
	if l.Until != nil && (r.AfterCut || l.Until.Before(r.Arrival)) {
		l.Until = nil
	}
	return l.Until != nil
}

// warning returns "" unless there is a spell to warn of.
func (l *load) warning() string {
	switch {
	case l.Spell == instants:
		return "many jobs suddenly take no time at all, so theta is held: check how their start and end are stamped"
	case l.Spell == failures:
		return "many jobs suddenly fail, and quickly, so theta is held: look for a dependency that is down"
	case l.Spell == collapsed && !l.Quiet:
		return "the work of the jobs has collapsed, so theta is held and then comes down slowly: " +
			"if they are failing, report them as failed; if the service has become faster, nothing need be done"
	}
	return ""
}

func (l *load) fits(parameters int) bool {
	sized := func(theta []float64) bool { return theta == nil || len(theta) == parameters }
	unsized := func(theta []float64) bool { return len(theta) != parameters }
	return !slices.ContainsFunc(l.Proven.Settings, unsized) && sized(l.Usual.Theta) && sized(l.Refuge.Theta) &&
		(l.Usual.Theta != nil || l.Spell == noSpell && !l.Usual.known()) &&
		l.Usual.Readings >= 0 && l.Open.Jobs >= 0
}

// forget makes what comes next the usual load.
func (l *load) forget() {
	l.Spell, l.Usual, l.Lowest, l.Last = noSpell, level{Sojourn: l.Usual.Sojourn}, nil, nil
}
