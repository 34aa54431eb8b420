package experiment

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/optimizer"
	"github.com/thetad/thetad/queue"
)

// A round is a hold, the sides, and a step.
type round struct {
	// Pairs has the side below and the side above the centre, for each parameter.
	// A side that is not run keeps the hold's result.
	Pairs [][2]result `json:"pairs,omitempty"`
	// Todo has the sides that are yet to run, the present one first.
	Todo []plannedSide `json:"todo,omitempty"`
	// All has every job since the last step, burn-in included.
	All observed.Tally `json:"all"`
	// Drained says that the hold followed one that hurt, and ended within the target.
	Drained bool `json:"drained,omitempty"`
}

type plannedSide struct {
	Parameter int       `json:"parameter"`
	Side      int       `json:"side"` // 0 below, 1 above
	Setting   []float64 `json:"setting"`
}

// beginSides follows a round's hold.
func (e *Experiment) beginSides() {
	if !e.followsTarget() || e.targetNeedsSides() {
		// In a fixed order, the sides would pick up any rhythm of the load.
		order := queue.NewStream(e.seed, uint64(e.N), "sides")
		for p := range e.Centre {
			e.Round.Pairs = append(e.Round.Pairs, [2]result{e.Base, e.Base})
			settings, first := e.sides(p), int(order.Uint64()&1)
			for _, side := range [...]int{first, 1 - first} {
				if e.written() || !slices.Equal(settings[side], e.Base.Setting) {
					e.Round.Todo = append(e.Round.Todo, plannedSide{p, side, settings[side]})
				}
			}
		}
	}
	e.nextSide()
}

// sides returns the settings below and above the centre along a parameter.
func (e *Experiment) sides(p int) [2][]float64 {
	theta := e.optimizer.Theta()
	if delta := e.problem.Gradient.Delta; delta != nil {
		if change := delta(float64(e.N + 1)); change > 0 && numeric.Finite(change) {
			return [2][]float64{e.moved(theta, p, -change), e.moved(theta, p, change)}
		}
	}
	offset := e.offset(p)
	if pair, ok := e.safeSides(p, offset); ok {
		return pair
	}
	if grid := e.problem.Parameters[p].Resolution; grid > max(offset/2, coarse)*e.size(theta, p) {
		// One step of the grid is far enough: the centre is one of the two sides.
		if theta[p] < e.Centre[p] || theta[p] == e.Centre[p] && e.N%2 == 0 {
			return [2][]float64{e.moved(e.Centre, p, -grid), e.Centre}
		}
		return [2][]float64{e.Centre, e.moved(e.Centre, p, grid)}
	}
	return [2][]float64{e.beside(theta, p, e.offsetWithin(p, -offset)), e.beside(theta, p, e.offsetWithin(p, offset))}
}

// offset returns how many sizes from the centre the sides of a parameter lie.
func (e *Experiment) offset(p int) float64 {
	const mostOffset = stride // beyond it, a difference is no longer near the slope
	if e.problem.Optimizer.HasTarget {
		return numeric.Clamp(e.targetOffset(p), leastOffset, mostOffset)
	}
	return numeric.Clamp(e.costOffset(p), leastOffset, mostOffset)
}

// nextSide begins the next side or, after the last, steps and begins the next round.
func (e *Experiment) nextSide() {
	if len(e.Round.Todo) > 0 {
		e.beginSide(e.Round.Todo[0].Setting)
		return
	}
	e.step()
	if e.written() && !e.Aftermath {
		e.beginSides()
	} else {
		e.beginHold()
	}
}

// endSide takes the result of a side. One that hurt ends the round.
func (e *Experiment) endSide(r result) {
	planned := e.Round.Todo[0]
	e.Round.Todo = e.Round.Todo[1:]
	if r.Ending != complete && e.Base.Ending == complete {
		e.Round.Todo = nil
		if !e.blame(r) || r.Jobs == 0 { // a stall gives no difference to step on
			e.Round.Pairs = nil
			e.beginHold()
			return
		}
		r.Tally = e.madeUp(r)
	} else if e.written() {
		e.adopt(r) // the nearest thing to a hold
	}
	if f := &e.Fences[planned.Parameter][planned.Side]; f.Until < e.Seen && f.Raised > 1 {
		f.Raised--
	}
	e.Round.Pairs[planned.Parameter][planned.Side] = r
	e.nextSide()
}

// madeUp fills a side that was ended early with jobs like the centre's. As it
// stands, it was ended at its worst, and overstates the harm.
func (e *Experiment) madeUp(r result) observed.Tally {
	missing, base := max(e.Trial.Length-r.Jobs, 0), e.Base
	r.Add(observed.Tally{Jobs: missing, Value: missing * base.Measure(), Guide: missing * base.Per(base.Guide)})
	return r.Tally
}

// step ends a round, and moves the centre.
func (e *Experiment) step() {
	if len(e.Round.Pairs) > 0 {
		e.Rounds++
		e.noteSlopes()
	}
	from, pairs := e.Centre, e.Round.Pairs
	switch {
	case e.written():
		e.writtenStep()
	case e.problem.Optimizer.HasTarget:
		e.targetStep()
	default:
		e.costStep()
	}
	e.N, e.Used, e.Round = e.N+1, e.Seen, round{}
	if centre, ok := e.problem.Grid().Nearest(e.problem.Optimizer.Region, e.optimizer.Theta()); ok && !e.heldBack(centre) {
		e.Centre = centre
	}
	if math.Abs(floats.Dot(e.elasticities(), e.inSizes(from, e.Centre))) > math.Log(shiftRatio)/2 {
		e.Shifts = shifts{} // the delay is about to change for a known reason
	}
	if e.followsTarget() {
		e.targetMoved(from)
	} else if e.written() || between(e.Centre, from, pairs) {
		e.Good = e.Centre
	}
}

// between reports whether a setting lies between settings that have done no harm:
// the old centre, and the sides that ended well.
func between(setting, centre []float64, pairs [][2]result) bool {
	for p, pair := range pairs {
		lo, hi := centre[p], centre[p]
		for _, side := range pair {
			if side.Ending == complete {
				lo, hi = min(lo, side.Setting[p]), max(hi, side.Setting[p])
			}
		}
		if setting[p] < lo || setting[p] > hi {
			return false
		}
	}
	return true
}

// writtenStep hands the round to the user's gain.
func (e *Experiment) writtenStep() {
	var sides observed.Tally
	for _, pair := range e.Round.Pairs {
		sides.Add(pair[0].Tally)
		sides.Add(pair[1].Tally)
	}
	gradient := e.slope(result.Measure)
	for p := range gradient {
		gradient[p] /= e.size(e.Centre, p)
	}
	// An error is a step to no number, and leaves θ where it is.
	_ = e.optimizer.Step(&optimizer.Observation{Size: sides.Jobs, Value: sides.Measure(), Gradient: gradient})
}

// noteSlopes follows by what part the guide changes for each size of each parameter.
func (e *Experiment) noteSlopes() {
	const instant = 1e-300 // keeps the log finite
	for p, slope := range e.slope(func(r result) float64 { return math.Log(r.Per(r.Guide) + instant) }) {
		below, above := e.Round.Pairs[p][0], e.Round.Pairs[p][1]
		span := e.distance(below.Setting, above.Setting)
		if weight := span * span * min(below.Jobs, above.Jobs); weight > 0 {
			e.Slopes[p].add(numeric.Clamp(slope, -mostElasticity, mostElasticity), weight)
		}
	}
}

// slope returns the change of f for each size of each parameter, from the round's
// pairs. A constraint makes a pair differ in several parameters, so it solves
//
//	(aboveₚ − belowₚ) · slope = f(aboveₚ) − f(belowₚ)
//
// for all pairs at once, by least squares. Where no pair differs, the slope is 0.
func (e *Experiment) slope(f func(result) float64) []float64 {
	d := len(e.Centre)
	spans, changes := mat.NewDense(d, d, nil), mat.NewVecDense(d, nil)
	for row, pair := range e.Round.Pairs {
		for p := range d {
			spans.Set(row, p, (pair[1].Setting[p]-pair[0].Setting[p])/e.size(e.Centre, p))
		}
		changes.SetVec(row, f(pair[1])-f(pair[0]))
	}
	// A direction that the pairs span by less than this part of the longest is not spanned.
	const negligible = 0.02
	var svd mat.SVD
	slope := make([]float64, d)
	if svd.Factorize(spans, mat.SVDThin) && svd.Rank(negligible) > 0 {
		svd.SolveVecTo(mat.NewVecDense(d, slope), changes, svd.Rank(negligible))
	}
	if !numeric.AllFinite(slope) {
		clear(slope)
	}
	return slope
}

// descend has the optimizer step against a gradient, given for each size, with the
// given gains. The step stays inside the fences, and within reach sizes of θ.
func (e *Experiment) descend(gradient, gains, reach []float64) {
	theta := e.optimizer.Theta()
	region := e.within(reach)
	scaled, y := e.squaredSizes(theta), make([]float64, len(theta))
	for p := range theta {
		scaled[p] *= gains[p]
		y[p] = gradient[p] / e.size(theta, p)
	}
	_ = e.optimizer.StepWithin(region, y, scaled) // as in writtenStep
}

// within returns the part of the allowed region that is within reach sizes of θ.
func (e *Experiment) within(reach []float64) optimizer.Region {
	theta, region := e.optimizer.Theta(), e.allowed()
	for p, x := range theta {
		size, grid := e.size(theta, p), e.problem.Parameters[p].Resolution
		region.Min[p] = max(min(region.Min[p], x), x-max(-size*math.Expm1(-reach[p]), grid/2))
		region.Max[p] = min(max(region.Max[p], x), x+max(size*math.Expm1(reach[p]), grid/2))
	}
	return region
}
