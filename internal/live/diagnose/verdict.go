package diagnose

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/fit"
	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/live/guard"
	"github.com/thetad/thetad/internal/tuner"
)

const wayOut = `. Mend that, or set gradient.method = "experiment", which needs no model`

// ModelError returns how far the observed waits have lately been from the
// replayed ones, from 0 to 1, or nil before enough jobs have given their start.
func (d *Checks) ModelError() *float64 {
	if len(d.state.Waits.Recent) == 0 {
		return nil
	}
	median := d.state.Waits.median()
	if 2*int(median.Startless) > median.Jobs {
		return nil
	}
	return new(median.Misfit(d.state.Waits.stages))
}

// misfits reports whether the model is too far off for θ to follow it.
func (d *Checks) misfits() bool { return d.state.Waits.Hold || d.state.Screen.Doubted > mostDoubted }

// overruled reports whether θ has been pushed twice, which is no chance, and the model
// has the measure plainly lower than the jobs do.
func (d *Checks) overruled(s *tuner.Status) bool {
	return d.state.Miss.Pushes > 1 && !d.problem.Experiment && s.Observed != nil && plainMiss*s.Measure < *s.Observed
}

// Review returns what is amiss, and whether the tuner's interval still stands. A
// warning's words stay the same while its cause does. clock says whether the jobs'
// clock has been set back of late.
func (d *Checks) Review(s *tuner.Status, clock bool) (warnings []string, trusted bool) {
	warnings = d.modelWarnings(clock)
	if d.overruled(s) {
		warnings = append(warnings, "the jobs keep missing the target, by far more than the model does, so theta is pushed towards less delay: "+
			"a deadline probably cuts their work short, or they fail"+wayOut)
	}
	if spell := d.state.Load.warning(); spell != "" {
		warnings = append(warnings, spell)
	}
	trusted = len(warnings) == 0 && d.state.Load.Spell == noSpell

	// These jobs never reached the tuner.
	switch {
	case d.problem.Experiment && d.state.Outliers.Streak.long():
		warnings = append(warnings, outliersWarning)
	case d.state.Screen.Refuted.long() && !d.misfits():
		warnings = append(warnings, refutedCause+", so they are left out: check how their ends are stamped")
	}
	return warnings, trusted
}

const refutedCause = "some jobs report a late end that the jobs after them refute"

func (d *Checks) modelWarnings(clock bool) (warnings []string) {
	if d.misfits() {
		warnings = append(warnings, "the model does not fit the jobs (see model_error), so theta is held: "+d.cause(clock)+wayOut)
	}
	stations := d.problem.Model.Stations
	for i, station := range stations {
		at := ""
		if len(stations) > 1 {
			at = fmt.Sprintf(" at station %q", station.Name)
		}
		if d.state.Scales[i].moves() {
			warnings = append(warnings, "the mean work"+at+" moves with each change of theta: "+
				"scale is wrong, or the service does not apply the theta that its jobs are taken to have"+wayOut)
		}
		if d.laws != nil && d.state.Work[i].misfits() {
			warnings = append(warnings, fmt.Sprintf("the work%s plainly does not follow the %s law that the likelihood ratio assumes: "+
				"correct the law of work, or use the method ipa or fdc", at, d.laws.Work[i].Kind()))
		}
	}
	if d.arrivals && d.state.Arrivals.misfits() {
		warnings = append(warnings, fmt.Sprintf("the gaps between arrivals plainly do not follow the %s law that the likelihood ratio assumes: "+
			"use the method ipa or fdc", d.laws.Arrivals.Kind()))
	}
	return warnings
}

// cause guesses why the model does not fit.
func (d *Checks) cause(clock bool) string {
	switch s := &d.state; {
	case clock:
		return "jobs seem to overlap, since their clock was set back"
	case s.Screen.Refuted.long():
		return refutedCause
	case s.Waits.Hold && len(s.Waits.Recent) > 0:
		return s.Waits.cause()
	default:
		return fit.WaitLess
	}
}

// Steer returns the θ to publish after from.
func (d *Checks) Steer(rails guard.Rails, from []float64) []float64 {
	load, e := &d.state.Load, d.tuner.Experiment()
	switch {
	case load.withholds():
		held := from
		if e != nil {
			held = e.Fallback()
		}
		if load.Spell == failures {
			held = load.Proven.nearest(held)
		}
		return rails.Step(from, held, nil)
	case e != nil:
		return rails.Step(from, d.slowly(e.Setting()), nil)
	}
	s, next := d.tuner.Status(), from
	if !d.misfits() {
		next = rails.Step(from, d.slowly(s.Recommended), s.Interval)
	}
	if s.Target == nil || s.Target.State != tuner.TargetMissed {
		return next
	}
	// While the jobs miss the target, the way to more delay is closed.
	choices := [][]float64{from, next}
	if d.state.Miss.Due {
		choices = append(choices, rails.Step(from, d.pushed(from, s.Slope), nil))
	}
	d.state.Miss.Due = false
	for _, theta := range choices {
		if floats.Dot(s.Slope, theta) < floats.Dot(s.Slope, next) {
			next = theta
		}
	}
	return next
}

// slowly returns goal, or as much of the way there as a collapse of the work allows by now.
func (d *Checks) slowly(goal []float64) []float64 {
	l := &d.state.Load
	if l.Spell != collapsed || d.cheaper(l.Usual.Theta, goal) {
		return goal
	}
	goal, reach := slices.Clone(goal), (l.Seconds-holdSeconds)/fallTime
	for i, p := range d.problem.Parameters {
		x := l.Usual.Theta[i]
		size := numeric.Size(x, p.Min, p.Max)
		below, above := -size*math.Expm1(-reach), size*math.Expm1(reach)
		if size < x || x <= 0 { // the parameter is not a rate or a time, that would near 0 by factors
			below = above
		}
		goal[i] = numeric.Clamp(goal[i], x-below, x+above)
	}
	return goal
}

// pushed returns the θ that lies one push from theta, down the slope of the measure.
func (d *Checks) pushed(theta, slope []float64) []float64 {
	sizes, goal := make([]float64, len(theta)), slices.Clone(theta)
	for i, p := range d.problem.Parameters {
		sizes[i] = max(numeric.Size(theta[i], p.Min, p.Max), p.Resolution/pushStep)
	}
	step := floats.MulTo(make([]float64, len(theta)), slope, sizes)
	if steepest := floats.Norm(step, math.Inf(1)); steepest > 0 {
		floats.Mul(step, sizes)
		floats.AddScaled(goal, -pushStep/steepest, step)
	}
	return goal
}
