package diagnose

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/tuner/observed"
)

// θ follows a load that has gone, and neither method climbs back in the second or two
// that a service has once it returns. So the θ that suited the heaviest recent load is
// kept, and a surge of the sojourns takes the tuner straight back there.
const (
	// A surge is surgeJobs more jobs above surgeFactor times the calm sojourn than below.
	// With less, an ordinary busy period would be one; more jobs take longer to come.
	surgeFactor, surgeJobs = 16, 8
	// The calm sojourn falls by calmFall of the way to a lower reading, and rises by at
	// most calmRise a reading. If it rose faster, it would keep up with an overload.
	calmFall, calmRise = 0.25, 1.1
	// A θ becomes the refuge after settledJobs near it, unless their level is more than
	// backlogged above the lowest, a factor of 4.5: that θ was only to drain a backlog.
	settledJobs, backlogged = 2048, 1.5
	// far is the distance from the refuge, a factor of 2, within which the tuner copes by itself.
	far = math.Ln2
	// A refuge is kept for refugeSeconds, which outlast a long weekend, or until it has
	// been taken mostFlights times in vain. With more, θ keeps leaping to one that no longer helps.
	refugeSeconds, mostFlights = 4 * 86400, 3
)

type refuge struct {
	level
	Age     float64 `json:"age,omitempty"`
	Flights int     `json:"flights,omitempty"`
	Fell    bool    `json:"fell,omitempty"` // whether the work has collapsed since

	Calm  float64 `json:"calm"`
	Surge float64 `json:"surge,omitempty"`
}

func (f *refuge) follow(r *reading) {
	f.Age += r.seconds
	if f.Age > refugeSeconds || f.Flights >= mostFlights {
		f.set(level{})
	}
	if r.Served == 0 {
		return
	}
	switch sojourn := r.Sojourn / r.Served; {
	case f.Calm == 0:
		f.Calm = sojourn
	case sojourn < f.Calm:
		f.Calm += calmFall * (sojourn - f.Calm)
	default:
		f.Calm = min(sojourn, calmRise*f.Calm)
	}
}

func (f *refuge) set(l level) { f.level, f.Age, f.Flights, f.Fell = l, 0, 0, false }

// surges takes a job or a summary, and reports whether that makes a surge.
func (f *refuge) surges(report []observed.Job) bool {
	var jobs, sojourn float64
	for i := range report {
		jobs, sojourn = jobs+report[i].Count, sojourn+report[i].Count*report[i].Sojourn
	}
	if f.Calm == 0 || sojourn <= surgeFactor*f.Calm*jobs {
		f.Surge = max(f.Surge-jobs, 0)
		return false
	}
	f.Surge += jobs
	if f.Surge < surgeJobs {
		return false
	}
	f.Surge = 0
	return true
}

// keepRefuge makes the usual level the refuge, unless that is of a heavier load.
func (d *Checks) keepRefuge(collapse bool) {
	l := &d.state.Load
	f, usual := &l.Refuge, &l.Usual
	settled := usual.Jobs >= settledJobs && l.Lowest != nil && usual.Log < *l.Lowest+backlogged
	switch {
	case !settled && !collapse:
	case f.Theta == nil || !d.cheaper(usual.Theta, f.Theta):
		f.set(*usual)
	case d.rails.Distance(usual.Theta, f.Theta) > far && !l.lighter():
		f.set(*usual) // θ has gone far and the load has not, so the tuner has merely learnt
	case d.rails.Distance(usual.Theta, f.Theta) <= nearby:
		f.Flights, f.Fell = 0, false
	}
	f.Fell = f.Fell || collapse
}

// lighter reports whether the load is less than at the refuge: it has half the jobs,
// or they are quicker in spite of a cheaper θ.
func (l *load) lighter() bool {
	f := &l.Refuge
	return f.Fell || l.Usual.Readings > 0 && (l.Usual.Pace > f.Pace+math.Ln2 || l.Usual.Log < f.Log)
}

// ebbed reports whether the tuner has followed a load that has gone, or is doing so.
func (d *Checks) ebbed() bool {
	l, theta := &d.state.Load, d.tuner.Recommended()
	if l.Spell == collapsed {
		return !l.withholds() && l.Refuge.Theta != nil
	}
	return l.Refuge.Theta != nil && l.lighter() && d.cheaper(theta, l.Refuge.Theta) && d.rails.Distance(theta, l.Refuge.Theta) > far
}

// flee answers a surge.
func (d *Checks) flee() {
	d.flush()
	if !d.ebbed() {
		return
	}
	l := &d.state.Load
	l.Refuge.Flights++
	l.Refuge.Calm = max(l.Refuge.Calm, l.Refuge.Sojourn)
	l.forget()
	d.tuner.Resume(slices.Clone(l.Refuge.Theta))
}

// cheaper reports whether a costs less than b. What a cost buys is speed.
func (d *Checks) cheaper(a, b []float64) bool { return d.cost(a) < d.cost(b) }

func (d *Checks) cost(theta []float64) float64 {
	// A job may claim any θ, and the cost is defined only within the bounds.
	d.inside = d.inside[:0]
	for i, p := range d.problem.Parameters {
		d.inside = append(d.inside, min(max(theta[i], p.Min), p.Max))
	}
	return d.problem.Cost(d.inside, nil)
}
