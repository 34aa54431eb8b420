package experiment

import "math"

const (
	// An average rests on the last averageRounds rounds or so. More would be from
	// another θ or another load.
	averageRounds = 20
	// clearScore is the t-statistic from which a sign is believed, given at least
	// clearRounds rounds to take the standard error from.
	clearScore, clearRounds = 2.5, 4
)

// An average is the recent mean of one number a round, with its standard error.
type average struct {
	Rounds   float64 `json:"rounds"`
	Mean     float64 `json:"mean"`
	Variance float64 `json:"variance"` // of one round
}

func (a *average) add(x float64) {
	a.Rounds = min(a.Rounds+1, averageRounds)
	weight, departure := 1/a.Rounds, x-a.Mean
	a.Mean += weight * departure
	a.Variance = (1 - weight) * (a.Variance + weight*departure*departure)
}

// fade makes the average give way soon to what comes next.
func (a *average) fade() { a.Rounds = min(a.Rounds, clearRounds) }

func (a average) standardError() float64 {
	if a.Rounds < clearRounds {
		return math.Inf(1)
	}
	return math.Sqrt(a.Variance / (a.Rounds - 1))
}

// clear reports whether the mean is plainly not zero.
func (a average) clear() bool { return math.Abs(a.Mean) > clearScore*a.standardError() }

// nearest returns the value nearest to a guess that is within two standard errors of the mean.
func (a average) nearest(guess float64) float64 {
	doubt := 2 * a.standardError()
	return min(max(guess, a.Mean-doubt), a.Mean+doubt)
}

// with returns the mean, counting a guess as one more round.
func (a average) with(guess float64) float64 { return (a.Rounds*a.Mean + guess) / (a.Rounds + 1) }
