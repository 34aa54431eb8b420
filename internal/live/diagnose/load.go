package diagnose

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/live/intake"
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
	// leastReadings and leastUsualJobs. With fewer it is noisy, and with more it is late.
	usualReadings, leastReadings, leastUsualJobs = 256, 4, 512
	// nearby is the distance within which two θ give about the same level. It takes in
	// the sides of an experiment. A wider one takes θ's own effect for a change of the load.
	nearby = 0.25
	// A dearer θ may lower the level by elasticity times its distance, or by any amount once it is far.
	// With less, a step to a faster θ looks like a collapse; with more, it hides a real one.
	elasticity = 2

	// In a collapse the jobs take 1/8 of their usual time, and 1/3 of their shortest of late.
	// These are the logarithms. With less, a busy queue that runs empty would be a collapse.
	collapseDepth, belowLowest = 2.08, 1.1
	// lowestRise is by how much the lowest level is forgotten at each reading. With more, a
	// lull that recurs is a collapse each time; with less, one outage hides the next.
	lowestRise = 0.005
	// In a collapse with this much more time between jobs, a factor of 4, the service is
	// merely quiet, and there is nothing to warn of.
	quietPace = 1.4
	// A collapse is kept from the tuner for holdSeconds, which most outages do not last.
	// For fallSeconds more, θ may fall by a factor of e in each fallTime. Shorter times leave θ
	// too cheap when the work returns, and longer ones keep a faster service dear.
	holdSeconds, fallSeconds, fallTime = 120, 900, 300

	// An outbreak begins when this part of the jobs that were usually served are void,
	// and ends below outbreakOver. Fewer do θ little harm, and more would mislead it first.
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
	Former level    `json:"former,omitzero"`  // which stands in while Usual, at a new θ, is not yet known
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
	if l.Usual.known() || !l.Former.known() {
		return d.spellOf(r)
	}
	l.Usual, l.Former = l.Former, l.Usual
	found := d.spellOf(r)
	if found == noSpell {
		l.Usual, l.Former = l.Former, l.Usual
	}
	return found
}

// spellOf judges a reading by the usual level.
func (d *Checks) spellOf(r *reading) spell {
	l := &d.state.Load
	usual := &l.Usual
	if !usual.known() {
		return noSpell
	}
	faster := 0.0 // by how much θ is, if it buys more speed than the usual one
	if !d.cheaper(r.theta, usual.Theta) {
		faster = d.rails.Distance(r.theta, usual.Theta)
	}
	if l.excess() > outbreakAbove+usual.Void && l.unexplained(r) {
		switch {
		case r.Instant > r.Failed && (faster < nearby || r.Served == 0 && faster < far):
			return instants
		case r.Failed > r.Instant && !d.tried(r):
			return failures
		}
	}
	level, ok := r.level()
	explained := elasticity * max(faster-nearby, 0)
	if ok && faster < far && l.Lowest != nil && level+explained < min(usual.Log-collapseDepth, *l.Lowest-belowLowest) {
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
		if l.Usual.known() {
			l.Former = l.Usual
		}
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
	return !slices.ContainsFunc(l.Proven.Settings, unsized) && sized(l.Usual.Theta) &&
		(!l.Former.known() || !unsized(l.Former.Theta)) && sized(l.Refuge.Theta) &&
		(l.Usual.Theta != nil || l.Spell == noSpell && !l.Usual.known()) &&
		l.Usual.Readings >= 0 && l.Open.Jobs >= 0
}

// forget makes what comes next the usual load.
func (l *load) forget() {
	l.Spell, l.Usual, l.Former, l.Lowest, l.Last = noSpell, level{Sojourn: l.Usual.Sojourn}, level{}, nil, nil
}
