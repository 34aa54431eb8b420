package experiment

import (
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/thetad/thetad/internal/tuner/observed"
)

const (
	// leastBlock is the fewest jobs whose mean is one reading. Fewer would be
	// correlated with the next, and give false alarms.
	leastBlock = 256
	// shiftRatio is the least change of the delay that is a shift. Twice the work
	// at least doubles it. What is less, or comes slowly, the rounds follow.
	shiftRatio = 1.85
	// shiftScore is the least t-statistic of a shift. It is high because a test is
	// made after every block.
	shiftScore = 6
)

// shiftSpans are the numbers of blocks that are compared with as many before them.
var shiftSpans = [...]int{4, 16}

// shifts notices an abrupt change of the delay at the centre: the load or the
// service is no longer what the rounds so far have measured.
type shifts struct {
	Block    observed.Tally `json:"block"`
	Readings []float64      `json:"readings"` // the log of each block's mean sojourn, oldest first
}

// add takes the jobs of a hold, and reports whether the delay has shifted.
func (s *shifts) add(t observed.Tally, trialLength float64) bool {
	s.Block.Add(t)
	if s.Block.Jobs < max(leastBlock, trialLength/8) {
		return false
	}
	const instant = 1e-12 // keeps the log finite
	s.Readings = keepLast(s.Readings, math.Log(s.Block.MeanSojourn()+instant), 2*shiftSpans[len(shiftSpans)-1])
	s.Block = observed.Tally{}
	for _, span := range shiftSpans {
		n := len(s.Readings)
		if n < 2*span {
			break
		}
		before, beforeVariance := stat.MeanVariance(s.Readings[n-2*span:n-span], nil)
		after, afterVariance := stat.MeanVariance(s.Readings[n-span:], nil)
		standardError := math.Sqrt((beforeVariance + afterVariance) / float64(span))
		if math.Abs(after-before) > max(math.Log(shiftRatio), shiftScore*standardError) {
			return true
		}
	}
	return false
}

// keepLast appends x, and drops the oldest beyond n.
func keepLast[T any](list []T, x T, n int) []T {
	list = append(list, x)
	return list[max(len(list)-n, 0):]
}
