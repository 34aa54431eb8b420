package experiment

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/numeric"
)

const (
	// θ aims to stand margin sizes on the safe side, so that noise does not have the
	// target missed half of the time, and at no less than leastAim of the target. A wider
	// margin pays for capacity that is not needed.
	margin, leastAim = 0.012, 0.8
	// targetFactor is a in the gain. It is above gainFactor, since the elasticity
	// is known less well than a curvature. With less θ creeps, and with more it swings.
	targetFactor = 3
	// mostDescent is the longest step to where it is slower, in sizes. No trial has been
	// there, so a longer one risks an overload. A shorter one leaves θ dear for longer.
	mostDescent = 0.2
	// Below comfortable times the target there is no need to know the way to less
	// delay, and above plainMiss times the target there is an urgent one.
	comfortable, plainMiss = 0.3, 2
	// stuckTrials is for how many trials' jobs θ must miss the target, and get
	// nowhere, before the target is called unreachable. Fewer take a backlog for that, and more warn late.
	stuckTrials = 8
	// A drift of driftScore standard errors divides the memory by driftCut. A false
	// alarm only makes θ noisier for a while.
	driftScore, driftCut = 2.5, 3
	// After a plain miss θ may come back by owedPlace of its step, and no further for
	// at most owedTrials trials' jobs. Less is safer, and leaves θ dear for longer.
	owedPlace, owedTrials = 0.3, 60
)

// targetGain is the automatic gain under a target. Slow jobs are too rare for
// their differences to tell much. So the sides give only the direction, as the
// elasticity g of a smooth guide, and the length of the step comes from all jobs
// (Robbins and Monro, "A stochastic approximation method"). The step is
//
//	−γ·(∇cost/|∇cost| + λ·g),    γ = a·t/k,
//
// with the least multiplier λ ≥ 0 for which log(measure) is expected to change by
// at most −γ·(measure/target − 1). With one parameter: to where it is cheaper by
// what the target leaves, or faster by what it lacks.
//
// The measure is never clipped. Slow jobs come in bursts, and one that counted for
// less than it had would let the share settle above its target.
type targetGain struct {
	Memory float64 `json:"memory"`
	Drift  drift   `json:"drift"`
	Holds  float64 `json:"holds"`  // since the last sides
	Missed int     `json:"missed"` // steps in a row after a plain miss
	Stuck  float64 `json:"stuck"`  // jobs for which the target was missed and θ got nowhere
	// Last is the latest step in sizes, and Turns the number of times that a step
	// after a miss has undone the one before.
	Last  []float64 `json:"last,omitempty"`
	Turns int       `json:"turns"`
}

// excess returns the measure since the last step, over what is aimed for.
func (e *Experiment) excess() float64 {
	aim := max(1-margin*e.steepness()*floats.Norm(e.elasticities(), 2), leastAim)
	return e.Round.All.Measure() / (aim * e.problem.Optimizer.Target)
}

// targetNeedsSides reports whether this round is to have sides. With one parameter
// they soon grow rare, since the direction stays what it is.
func (e *Experiment) targetNeedsSides() bool {
	g := &e.Target
	g.Holds++
	const longestWait = 4 * longestHold // holds: fewer pay for more sides, and more are slow to see the direction change
	wait := min(1+e.Rounds, longestWait)
	if len(e.Centre) > 1 {
		wait = min(max(e.Rounds/roundsPerHold, 1), longestHold)
	}
	switch {
	case g.Memory == 0 && e.excess() < comfortable:
		return false
	case g.Holds < wait && g.Missed < 2 && g.Stuck == 0:
		return false
	}
	g.Holds = 0
	return true
}

// targetStep is the iteration of [targetGain].
func (e *Experiment) targetStep() {
	g, d, jobs, excess := &e.Target, len(e.Centre), e.Round.All.Jobs, e.excess()
	memory := numeric.Clamp(g.Memory, e.length(), 2*mostRounds*e.length())
	gain := min(targetFactor*jobs/(memory+jobs), 1)
	allowed := gain * (1 - excess) / e.steepness() // change of log(guide)
	ahead := e.optimizer.Theta()
	near := max(leastOffset, e.problem.Parameters[0].Resolution/e.size(ahead, 0))
	if e.heldBack(ahead) && excess < 1 && e.distance(e.Centre, ahead) > near {
		return // θ must not run far ahead of a centre that is held back
	}

	elasticity, cheaper := e.elasticities(), e.costSlope(e.Centre)
	if length := floats.Norm(cheaper, 2); length > 0 {
		floats.Scale(1/length, cheaper)
	}
	most := mostDescent
	switch {
	case excess <= 1:
	case e.Round.Drained:
		most = 2 * leastOffset // the slow jobs were a backlog, and this θ has worked it off
	default:
		const mostHalvings = 4 // of a step, while each undoes the last; by then it is about leastOffset
		most = math.Ldexp(stride, -min(g.Turns, mostHalvings))
	}
	from, gains, reach := slices.Clone(e.optimizer.Theta()), slices.Repeat([]float64{gain}, d), slices.Repeat([]float64{most}, d)
	gradient := func(multiplier float64) []float64 {
		return floats.AddScaledTo(make([]float64, d), cheaper, multiplier, elasticity)
	}
	region, mobility := e.within(reach), e.squaredSizes(from)
	multiplier := leastMultiplier(func(multiplier float64) bool {
		to := gradient(multiplier)
		for p, y := range to {
			to[p] = from[p] - gain*y*e.size(from, p)
		}
		region.ProjectScaled(to, mobility)
		return floats.Dot(elasticity, e.inSizes(from, to)) <= allowed
	})
	e.descend(gradient(multiplier), gains, reach)

	step := e.inSizes(from, e.optimizer.Theta())
	turned, moved := g.Last != nil && floats.Dot(step, g.Last) < 0, floats.Norm(step, math.Inf(1))
	// While θ travels at full speed the gain must not decay.
	firstDescent := g.Memory == 0 && excess < comfortable && moved > 0
	travelling := firstDescent || moved > most/2 && !turned
	if !travelling {
		g.Memory = memory + jobs
		if moved > 0 && g.Drift.add((excess-1)*jobs, jobs, g.Memory) {
			g.Memory /= driftCut
		}
	}
	if excess > plainMiss && g.Missed == 0 && d == 1 && e.Slopes[0].Mean*cheaper[0] > 0 {
		e.Slopes[0] = average{} // that was measured where there was no delay to speak of
	}
	if excess > plainMiss {
		e.owe(from, (excess-1)*jobs)
	}
	g.note(excess, jobs, turned, moved < leastOffset/10)
	g.Last = step
}

// owe keeps θ from coming back to where it has plainly missed the target, until
// enough jobs have passed to make up for that. A step cut short has not paid for a
// burst in full, and at the edge of a cliff θ would soon fall over it again.
func (e *Experiment) owe(from []float64, jobs float64) {
	if e.Target.Missed == 0 { // later steps may only be working off the same backlog
		for _, f := range e.placeFences(e.optimizer.Theta(), from, owedPlace) {
			f.Until = max(f.Until, e.Seen+1)
		}
	}
	for p, slower := range e.elasticities() {
		f := &e.Fences[p][0]
		if slower > 0 {
			f = &e.Fences[p][1]
		}
		if f.Until > e.Seen {
			f.Until = max(f.Until, min(f.Until+jobs, e.Seen+owedTrials*e.length()))
		}
	}
}

// drift notices that the measure stays on one side of its aim. The elasticity is
// then lower than was thought, and the gain has decayed before θ arrived.
type drift struct {
	Sum   float64      `json:"sum"` // of the departures from the aim
	Jobs  float64      `json:"jobs"`
	Noise numeric.Mean `json:"noise"` // their variance, for each job
}

// add takes a round's departure, and reports whether those lately have a plain sign.
func (d *drift) add(departure, jobs, memory float64) bool {
	d.Noise.Add(departure*departure, jobs)
	d.Sum, d.Jobs = d.Sum+departure, d.Jobs+jobs
	plain := d.Sum*d.Sum > driftScore*driftScore*d.Noise.Value*d.Jobs
	if plain || d.Jobs > memory {
		d.Sum, d.Jobs = 0, 0
	}
	return plain
}

// note follows for how long the target has been missed.
func (g *targetGain) note(excess, jobs float64, turned, still bool) {
	const miss = 1.25 // less may be noise
	if excess < miss {
		g.Missed, g.Stuck, g.Turns = 0, 0, 0
		return
	}
	if turned && g.Missed > 0 {
		g.Turns++
	}
	if excess > plainMiss {
		g.Missed++
	}
	if still || g.Turns > 1 {
		g.Stuck += jobs
	}
}

// targetMoved follows a step from the given centre.
func (e *Experiment) targetMoved(from []float64) {
	change := floats.Dot(e.elasticities(), e.inSizes(from, e.Centre))
	faster := change < 0
	for p := range e.Slopes {
		e.Slopes[p].fade(math.Exp(-math.Abs(change))) // they were measured at another delay
	}
	if faster || e.distance(from, e.Centre) <= leastOffset {
		e.Good = e.Centre
	}
	// On a coarse grid, θ would go back and forth between a setting that meets the
	// target and one that does not.
	for p, x := range from {
		if grid := e.problem.Parameters[p].Resolution; faster && x != e.Centre[p] && grid > coarse/2*e.size(from, p) {
			good := slices.Clone(from)
			good[p] += math.Copysign(grid, e.Centre[p]-x)
			e.fenceOff(good, from)
		}
	}
}

// leastMultiplier returns the least λ ≥ 0 that suffices, or a huge one if none does.
func leastMultiplier(suffices func(multiplier float64) bool) float64 {
	const huge, halvings = 1e4, 50
	if suffices(0) {
		return 0
	}
	return numeric.Bisect(0, huge, halvings, numeric.Midpoint, suffices)
}

// inSizes returns the step from one setting to another, in sizes.
func (e *Experiment) inSizes(from, to []float64) []float64 {
	step := make([]float64, len(from))
	for p, x := range from {
		step[p] = (to[p] - x) / e.size(from, p)
	}
	return step
}
