package experiment

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/numeric"
)

// Under a target, the sides tell which way is faster. This file has what is known
// of that: the elasticity of the guide, which is the part by which it changes for
// each size of a parameter.

const (
	// The guide's elasticity is guessed to be at least leastGuess until sides have
	// measured it. The guess weighs as much as a first few rounds, which are mostly noise.
	// With a lower guess the first steps are too long, and with a higher one θ starts slowly.
	leastGuess, guessWeight = 3, 10
	// The elasticity is kept within these. A smaller one would make the steps
	// wild, and a larger one comes from a single burst.
	leastElasticity, mostElasticity = 0.4, 20
)

// steepness returns how many times as elastic as its guide the measure is. If the
// sojourn has an exponential tail and mean m, then log P(slow) = −threshold/m, and
// the guide grows as m².
func (e *Experiment) steepness() float64 {
	if !e.problem.Gradient.Measure.Share() {
		return 1
	}
	return max(-math.Log(e.problem.Optimizer.Target)/2, 1)
}

// elasticities returns that of the guide for each parameter. It takes dearer to be faster unless the sides plainly deny
// it while the target is being missed, since a wrong sign would drive θ into overload.
func (e *Experiment) elasticities() []float64 {
	g, costSlope := make([]float64, len(e.Centre)), e.costSlope(e.Centre)
	length := floats.Norm(costSlope, 2)
	for p, slope := range e.Slopes {
		g[p] = slope.Mean
		denied := slope.Mean*costSlope[p] > 0 && slope.clear() && (e.Target.Missed > 1 || len(g) > 1)
		if costSlope[p] != 0 && !denied {
			guess := -e.guessElasticity() * costSlope[p] / length
			const leastPart = 0.01 // of the guess, which keeps its sign
			g[p] = guess * max(slope.with(guess, guessWeight)/guess, leastPart)
		}
	}
	if length := floats.Norm(g, 2); length > 0 {
		floats.Scale(max(length, leastElasticity)/length, g)
	}
	return g
}

// guessElasticity returns the size of the guide's elasticity, were the service one
// queue. With L jobs waiting, the mean sojourn then has the elasticity 1 + L.
func (e *Experiment) guessElasticity() float64 {
	guess := 1.0
	if e.Gap > 0 {
		guess += (e.Level.Sojourn - e.Quickest) / e.Gap
	}
	if e.problem.Gradient.Measure.Share() {
		guess *= 2 // the guide grows as the square of the sojourn
	}
	return numeric.Clamp(guess, leastGuess, mostElasticity)
}

// forbidden reports whether a trial in the given direction is ruled out: the target
// is being missed, and that way has been seen to be slower.
func (e *Experiment) forbidden(p int, direction float64) bool {
	missed := e.Base.Ending == overloaded || e.Base.Measure() > e.problem.Optimizer.Target
	return e.followsTarget() && missed && e.Slopes[p].Mean*direction > 0 && len(e.Centre) == 1
}

// heldBack reports whether the centre must not move to a setting yet, because that is
// slower and the observed measure misses the target. The optimizer's θ moves on, so no
// step is lost, and the centre follows once the target is met.
func (e *Experiment) heldBack(setting []float64) bool {
	return !e.written() && e.meter.Misses() && floats.Dot(e.elasticities(), e.inSizes(e.Centre, setting)) > 0
}

// targetOffset returns an offset over which the measure about doubles.
func (e *Experiment) targetOffset(p int) float64 {
	return math.Ln2 / (e.steepness() * math.Abs(e.elasticities()[p]))
}

// safeSides returns the centre and a side on which it is thought to be faster, if
// there is one. At its target, the centre has no room on the other.
func (e *Experiment) safeSides(p int, offset float64) (pair [2][]float64, ok bool) {
	if !e.followsTarget() {
		return pair, false
	}
	slower := e.elasticities()[p]
	side := e.beside(e.Centre, p, e.offsetWithin(p, -math.Copysign(offset, slower)))
	if slower == 0 || e.Matches(side, e.Centre) {
		return [2][]float64{e.Centre, e.Centre}, slower != 0 && e.forbidden(p, slower)
	}
	if slower > 0 {
		return [2][]float64{side, e.Centre}, true
	}
	return [2][]float64{e.Centre, side}, true
}
