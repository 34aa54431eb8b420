package experiment

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/optimizer"
)

// The step of [costLaw] is Newton's, θ ← π(θ − a/(k·H)·Y). The second difference of three
// trials is mostly noise, so H is the curvature that a queue would have. Its delay
// M = 1/(θ − λ) has M″ = 2M′²/M, and at the optimum M′ is the slope of the cost.
// A written step takes the place of a/(k·H), and a written delta that of c.

const (
	// gainFactor is a. At 1 the variance would be least, but an early error would
	// fade slowly wherever H is guessed too high.
	gainFactor = 1.3
	// k stops at mostRounds, so that θ follows a service that drifts.
	mostRounds = 30
	// A side may cost the part firstSideCost more than the centre at first, half as
	// much after halvingRounds rounds, and in the end leastSideCost.
	firstSideCost, halvingRounds, leastSideCost = 0.03, 15, 0.01
	// H is at least flatCurvature of the objective, and bowlCurvature where that is all delay.
	flatCurvature, bowlCurvature = 0.6, 1.5
)

// queueCurvature returns H at a queue's optimum. Each parameter is taken to have a
// queue of its own, with a part of the delay in proportion to its cost.
func (l *costLaw) queueCurvature(p int) float64 {
	slope := l.costSlope(l.Centre)
	return 2 * math.Abs(slope[p]) * floats.Norm(slope, 1) / max(l.Measure, l.Scale.Value/20)
}

// curvature returns H.
func (l *costLaw) curvature(p int) float64 {
	scale := l.Scale.Value
	return max(l.queueCurvature(p), flatCurvature*scale, bowlCurvature*l.Measure*l.Measure/scale)
}

// offset returns c.
func (l *costLaw) offset(p int) float64 {
	sideCost := max(firstSideCost/(1+l.rounds()/halvingRounds), leastSideCost)
	if c := math.Sqrt(2 * sideCost * l.Scale.Value / l.curvature(p)); c > leastOffset {
		return c
	}
	return leastOffset
}

// offsets returns those of the two sides.
func (l *costLaw) offsets(p int) (below, above float64) {
	if delta := l.Gradient.Delta; delta != nil {
		part := delta(float64(l.N+1)) / l.size(l.Centre, p)
		return math.Log1p(-min(part, 1-1e-6)), math.Log1p(part)
	}
	return -l.offset(p), l.offset(p)
}

// step ends a round, and moves the centre.
func (l *costLaw) step() {
	if l.written != nil {
		l.writtenStep()
	} else {
		l.newtonStep()
	}
	l.N++
	l.Centre = l.approach(l.Centre, l.theta(), 0)
}

func (l *costLaw) newtonStep() {
	objective := func(r result) float64 { return r.Measure() + r.Dearer }
	if l.blind(l.Base) {
		objective = func(r result) float64 { return r.Per(r.Guide) }
	}
	l.Evidence.add(l, l.Round.slope(objective))
	l.keepBetterSides(objective)
	y, theta := l.Round.slope(objective), l.theta()
	// Slopes that keep their sign show that θ is still far off (Kesten, "Accelerated stochastic approximation").
	if l.Streak++; len(l.Slope) != len(y) || floats.Dot(l.Slope, y) <= 0 {
		l.Streak = 0
	}
	l.Memory = numeric.Clamp(l.Memory+1-2*numeric.Indicator(l.Streak > 3), 2, mostRounds)
	mobility := l.mobility(theta)
	for p, pair := range l.Round.Pairs {
		h := l.curvature(p)
		if sizes := -gainFactor / l.Memory * y[p] / h; numeric.Finite(sizes) {
			side := pair[int(numeric.Indicator(sizes > 0))]
			reach := math.Abs(side.Way[p]) * numeric.Indicator(side.Ending == complete)
			theta[p] += l.change(theta, p, numeric.Clamp(sizes, -reach, reach))
			mobility[p] /= h
		}
	}
	l.Slope = floats.DivTo(y, y, l.sizes(l.Centre))
	theta = l.project(theta, mobility)
	// Against a constraint the slopes keep their sign even at the optimum, but the steps do not.
	step := l.way(l.theta(), theta)
	if len(l.Step) == len(step) && floats.Dot(l.Step, step) < 0 {
		l.Streak = 0
	}
	l.Step = step
	l.stepTo(theta)
}

// keepBetterSides puts the hold in the place of each side that is a step of a coarse grid away, and no better.
// The slope across two such steps would be that of the steeper, and lead away from the best setting.
func (l *costLaw) keepBetterSides(objective func(result) float64) {
	for p := range l.Round.Pairs {
		for i, side := range l.Round.Pairs[p] {
			if l.Parameters[p].Resolution > l.offset(p)*l.size(l.Centre, p) && objective(side) >= objective(l.Base) {
				l.Round.Pairs[p][i] = l.Base
			}
		}
	}
}

// writtenStep hands the textbook's difference quotient to the user's gain.
func (l *costLaw) writtenStep() {
	var sides stretch
	sizes := l.sizes(l.Centre)
	for p := range l.Round.Pairs {
		for i := range l.Round.Pairs[p] {
			side := &l.Round.Pairs[p][i]
			sides.add(&side.stretch)
			side.Way = floats.DivTo(make([]float64, len(sizes)), side.Change, sizes)
		}
	}
	gradient := l.Round.slope(result.Measure)
	floats.Div(gradient, sizes)
	// An error is a step to no number, and leaves θ where it is.
	_ = l.written.Step(&optimizer.Observation{Size: sides.Jobs, Value: sides.Measure(), Gradient: gradient})
	l.Policy.Theta, l.Slope = slices.Clone(l.written.Theta()), slices.Clone(l.written.Gradient())
}
