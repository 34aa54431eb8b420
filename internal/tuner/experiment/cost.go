package experiment

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
)

const (
	// gainFactor is a in the gain a·t/(k·H). At 1 the variance would be least, but
	// an early error would fade slowly wherever H is guessed too high.
	gainFactor = 1.3
	// The memory k starts at firstRounds rounds, for what the search has found, and
	// stops at mostRounds, so that θ follows a load that drifts. A longer memory is
	// slower to follow, and a shorter one is noisier.
	firstRounds, mostRounds = 2, 30
	// The objective at a side may exceed that at the centre by the part firstSideCost
	// at first, by half as much after halvingRounds rounds, and in the end by
	// leastSideCost. More makes trials dear, and less makes them noisy.
	firstSideCost, halvingRounds, leastSideCost = 0.03, 15, 0.01
	// H is at least flatCurvature of the objective, and bowlCurvature where that is all
	// delay and no cost. These bound the step where the trials show no curvature. With
	// less θ wanders, and with more it creeps.
	flatCurvature, bowlCurvature = 0.6, 1.5
	// After stallRounds full steps in a row that would all have gone one way and
	// beyond the sides, θ is far from the optimum with its gain spent. Fewer
	// happen by chance, and with more θ creeps for longer.
	stallRounds = 6
)

// costGain is the automatic gain for measure + cost. It is Newton's,
//
//	θ ← π(θ − a·t/(k·H)·Y),
//
// for a round of t jobs, k jobs in memory, and curvature H. A step reaches no
// further than the sides did, unless it goes on the way of steps that were cut short.
type costGain struct {
	Memory     float64     `json:"memory"`
	Directions []direction `json:"directions,omitempty"` // by parameter
	History    []measured  `json:"history,omitempty"`    // the latest rounds, for the interval
}

// A direction is what the rounds have shown of one parameter.
type direction struct {
	Curvature average `json:"curvature"` // of the objective, over its scale
	Far       int     `json:"far"`       // rounds in a row whose full step lay beyond a side, with its sign
	Cut       int     `json:"cut"`       // those whose real step did, likewise
}

// curvature returns H for a parameter, over the objective's scale. The second
// difference of three trials is mostly noise, so it starts from what holds for a
// queue: a delay M = 1/(θ − λ) has M″ = 2M′²/M. The trials can only raise that.
func (e *Experiment) curvature(p int) float64 {
	least := flatCurvature
	if delay := e.Level.Measure / e.Level.Scale; delay > 0 {
		least = max(least, bowlCurvature*delay*delay)
	}
	h := max(e.queueCurvature(p), least)
	if e.Cost.Directions != nil {
		h = max(h, e.Cost.Directions[p].Curvature.nearest(h))
	}
	return h
}

// queueCurvature returns the H that a queue would have at its optimum.
func (e *Experiment) queueCurvature(p int) float64 {
	scale := e.Level.Scale
	if !(scale > 0) {
		return 0
	}
	const leastDelay = 100 // the measure counts as at least the scale over this, since it is divided by
	measure, own, all := max(e.Level.Measure, scale/leastDelay), 0.0, 0.0
	for q, costSlope := range e.costSlope(e.Centre) {
		// At the optimum, the delay falls as steeply as the cost rises.
		elasticity := numeric.Clamp(-costSlope/measure, -mostElasticity, mostElasticity)
		if !e.problem.Gradient.Measure.Share() {
			elasticity = e.Slopes[q].nearest(elasticity)
		}
		all += math.Abs(elasticity)
		if q == p {
			own = math.Abs(elasticity)
		}
	}
	// Each parameter is taken to have a queue of its own, with the part own/all of the delay.
	return (2*own*all*measure + max(e.costCurvature(p), 0)) / scale
}

// costCurvature returns the change of the cost's slope for each size of a parameter.
func (e *Experiment) costCurvature(p int) float64 {
	const offset = 0.1 // in sizes: a narrower one sees the kinks of a cost, and a wider one another θ
	bounds, size := &e.problem.Parameters[p], e.size(e.Centre, p)
	reach := max(offset*size, bounds.Resolution)
	lo, hi := slices.Clone(e.Centre), slices.Clone(e.Centre)
	lo[p], hi[p] = max(lo[p]-reach, bounds.Min), min(hi[p]+reach, bounds.Max)
	change := e.costSlope(hi)[p]/e.size(hi, p) - e.costSlope(lo)[p]/e.size(lo, p)
	if h := change / (hi[p] - lo[p]) * size * size; numeric.Finite(h) {
		return h
	}
	return 0
}

// costOffset returns the offset c at which a side costs as much as it may: ½·H·c².
func (e *Experiment) costOffset(p int) float64 {
	sideCost := max(firstSideCost/(1+e.maturity()/halvingRounds), leastSideCost)
	return math.Sqrt(2 * sideCost / e.curvature(p))
}

func (e *Experiment) objective(r result) float64 { return r.Measure() + e.cost(r.Setting) }

// costStep is the iteration of [costGain].
func (e *Experiment) costStep() {
	g, d, scale := &e.Cost, len(e.Centre), e.Level.Scale
	if g.Directions == nil {
		g.Directions = make([]direction, d)
	}
	objective := e.objective
	if e.blind(e.Base) {
		objective = func(r result) float64 { return r.Per(r.Guide) }
	}
	gradient, jobs := e.slope(objective), e.length()
	g.Memory = numeric.Clamp(g.Memory, firstRounds*min(jobs, leastJobs), mostRounds*jobs)
	gain := min(gainFactor*jobs/(g.Memory+jobs), 1)

	gains, reach, travelling, stalled := make([]float64, d), make([]float64, d), false, false
	for p := range gains {
		along, h, offset := &g.Directions[p], e.curvature(p)*scale, e.offset(p)
		full := -gradient[p] / h
		gains[p] = gain / h
		along.Far, along.Cut = streak(along.Far, full, offset), streak(along.Cut, gain*full, offset)
		reach[p] = offset
		if abs(along.Cut) > 1 {
			reach[p], travelling = min(offset*float64(abs(along.Cut)), stride), true
		}
		stalled = stalled || abs(along.Far) >= stallRounds
	}
	e.noteRound(gradient, jobs)
	from := slices.Clone(e.optimizer.Theta())
	e.descend(gradient, gains, reach)

	for p, x := range e.optimizer.Theta() {
		if x == from[p] { // a bound holds it, which is no stall
			g.Directions[p].Far, g.Directions[p].Cut = 0, 0
		}
	}
	// The gain decays only while θ is near the optimum, and rises again after a stall.
	still := e.distance(from, e.optimizer.Theta()) < gain*leastOffset
	switch {
	case still || !travelling && !stalled:
		g.Memory += jobs
	case stalled:
		g.Memory, e.Rounds = g.Memory/2, e.Rounds/2
	}
}

// noteRound keeps what a round says of the curvature and of the optimum.
func (e *Experiment) noteRound(gradient []float64, jobs float64) {
	for p, pair := range e.Round.Pairs {
		below, above := e.distance(e.Centre, pair[0].Setting), e.distance(e.Centre, pair[1].Setting)
		if min(below, above) >= leastOffset/2 && pair[0].Ending == complete && pair[1].Ending == complete {
			centre := e.objective(e.Base)
			second := 2 * ((e.objective(pair[0])-centre)/below + (e.objective(pair[1])-centre)/above) / (below + above)
			if h := second / e.Level.Scale; numeric.Finite(h) {
				e.Cost.Directions[p].Curvature.add(h, jobs*((below*above)*(below*above))) // as its precision goes
			}
		}
	}
	if pair := e.Round.Pairs[0]; len(e.Centre) == 1 && pair[0].Setting[0] < pair[1].Setting[0] {
		lo, hi := pair[0].Setting[0], pair[1].Setting[0]
		e.Cost.History = numeric.KeepLast(e.Cost.History, measured{(lo + hi) / 2, gradient[0] / e.size(e.Centre, 0), jobs}, mostRounds)
	}
}

// streak counts the steps in a row that went one way by more than limit. Its sign is theirs.
func streak(count int, step, limit float64) int {
	switch {
	case step > limit:
		return max(count, 0) + 1
	case step < -limit:
		return min(count, 0) - 1
	}
	return 0
}

func abs(n int) int { return max(n, -n) }
