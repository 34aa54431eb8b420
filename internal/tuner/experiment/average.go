package experiment

import "math"

const (
	// An average rests on the last averageRounds rounds or so. Fewer are noisy, and
	// more would be from another θ or another load.
	averageRounds = 20
	// clearScore is the t-statistic from which a sign is believed, given at least
	// clearRounds rounds to take the standard error from. With less, noise turns θ the
	// wrong way; with more, a wrong guess stands for longer.
	clearScore, clearRounds = 3, 3.5
)

// An average is the recent mean of one number a round, with its standard error.
// Each number has a weight, in proportion to its precision.
type average struct {
	Weight   float64 `json:"weight"`  // the sum of the weights
	Squares  float64 `json:"squares"` // and of their squares
	Mean     float64 `json:"mean"`
	Variance float64 `json:"variance"` // of one round
}

func (a *average) add(x, weight float64) {
	a.fade(1 - 1.0/averageRounds)
	a.Weight, a.Squares = a.Weight+weight, a.Squares+weight*weight
	part, departure := weight/a.Weight, x-a.Mean
	a.Mean += part * departure
	a.Variance = (1 - part) * (a.Variance + part*departure*departure)
}

// fade leaves the given part of the weight to what has come so far.
func (a *average) fade(part float64) { a.Weight, a.Squares = part*a.Weight, part*part*a.Squares }

func (a average) standardError() float64 {
	rounds := a.Weight * a.Weight / a.Squares // of equal weight, that would tell as much
	if !(rounds >= clearRounds) {
		return math.Inf(1)
	}
	return math.Sqrt(a.Variance / (rounds - 1))
}

// clear reports whether the mean is plainly not zero.
func (a average) clear() bool { return math.Abs(a.Mean) > clearScore*a.standardError() }

// nearest returns the value nearest to a guess that is within two standard errors of the mean.
func (a average) nearest(guess float64) float64 {
	doubt := 2 * a.standardError()
	return min(max(guess, a.Mean-doubt), a.Mean+doubt)
}

// with returns the mean, with a guess of the given weight counted in.
func (a average) with(guess, weight float64) float64 {
	return (a.Weight*a.Mean + weight*guess) / (a.Weight + weight)
}
