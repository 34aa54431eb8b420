package experiment

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/observed"
)

const (
	// leastBlock is the fewest jobs whose mean is one reading. Fewer would be
	// correlated with the next, and give false alarms. More delay a true one.
	leastBlock = 256
	// shiftRatio is the least change of the delay that is a shift. Twice the work
	// at least doubles it. What is less, or comes slowly, the rounds follow.
	shiftRatio = 1.85
	// shiftScore is the least t-statistic of a shift. It is high because a test is
	// made after every block. A higher one would miss a shift in a noisy service.
	shiftScore = 6
	// The latest blocks are compared with leastBefore to mostBefore earlier ones.
	// Fewer give no variance, and more would turn a slow drift into a shift.
	leastBefore, mostBefore = 8, 16
)

// shiftSpans are the numbers of blocks that are compared with those before them.
var shiftSpans = [...]int{5, 15}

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
	s.Readings = numeric.KeepLast(s.Readings, math.Log(s.Block.MeanSojourn()+instant), mostBefore+shiftSpans[len(shiftSpans)-1])
	s.Block = observed.Tally{}
	for _, span := range shiftSpans {
		split := len(s.Readings) - span
		if split < leastBefore {
			break
		}
		earlier := s.Readings[max(split-mostBefore, 0):split]
		before, variance := stat.MeanVariance(earlier, nil)
		after := slices.Sorted(slices.Values(s.Readings[split:]))[span/2] // the median, which one burst does not move
		standardError := math.Sqrt(variance/float64(len(earlier)) + variance/float64(span))
		if math.Abs(after-before) > max(math.Log(shiftRatio), shiftScore*standardError) {
			return true
		}
	}
	return false
}

// worst returns the highest mean sojourn of the recent blocks.
func (s *shifts) worst() float64 {
	if len(s.Readings) == 0 {
		return 0
	}
	return math.Exp(slices.Max(s.Readings))
}
