package optimizer

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
)

const (
	blocksInMemory = 32 // a block is this part of the memory, so it grows with it
	keptBlocks     = 64
	intervalBlocks = 48 // the fewest that give an interval
)

// trail is the recent path of θ, in blocks. A block's movement over its gain is
// the mean of its Newton steps: noise, if θ is at the optimum. The size of that
// noise gives the interval, and a mean that is clearly not zero shows a stall.
// Taken from the path, both allow for correlated batches, bounds and targets.
type trail struct {
	// The open block.
	Moved []float64 `json:"moved"`
	Gain  float64   `json:"gain"`
	Size  float64   `json:"size"`

	Blocks []block `json:"blocks"` // oldest first
	Calm   int     `json:"calm"`   // blocks since the last stall

	// The variance of θ, that of the mean of the iterates, and their covariance,
	// if one sample's Newton step has variance 1.
	Variance     float64 `json:"variance"`
	MeanVariance float64 `json:"mean_variance,omitempty"`
	Covariance   float64 `json:"covariance,omitempty"`
}

type block struct {
	Size float64   `json:"size"`
	Step []float64 `json:"step"`
}

func (t *trail) fits(d int) bool {
	return len(t.Moved) == d && t.Calm >= 0 && t.Calm <= len(t.Blocks) && len(t.Blocks) <= keptBlocks &&
		t.Size >= 0 && t.Gain >= 0 && t.Variance >= 0 && t.MeanVariance >= 0 &&
		!slices.ContainsFunc(t.Blocks, func(b block) bool { return len(b.Step) != d || b.Size <= 0 })
}

// restart drops the path so far.
func (t *trail) restart() {
	clear(t.Moved)
	t.Gain, t.Size, t.Blocks, t.Calm = 0, 0, t.Blocks[:0], 0
}

// extend adds a step. One that was clipped says nothing of the noise.
func (t *trail) extend(o *Optimizer, step []float64, gain, size float64, clipped bool) {
	t.Variance = (1-gain)*(1-gain)*t.Variance + gain*gain/size
	if o.state.Mean != nil {
		w, c := size/o.state.MeanWeight, (1-gain)*t.Covariance
		t.MeanVariance = (1-w)*(1-w)*t.MeanVariance + 2*w*(1-w)*c + w*w*t.Variance
		t.Covariance = (1-w)*c + w*t.Variance
	}
	if clipped {
		return
	}
	for p, x := range step {
		t.Moved[p] += x
	}
	t.Gain += gain
	if t.Size += size; t.Size*blocksInMemory >= o.state.Memory {
		t.closeBlock()
	}
}

func (t *trail) closeBlock() {
	if len(t.Blocks) == keptBlocks {
		oldest := t.Blocks[0]
		copy(t.Blocks, t.Blocks[1:])
		t.Blocks[keptBlocks-1] = oldest
	} else {
		t.Blocks = slices.Grow(t.Blocks, 1)[:len(t.Blocks)+1] // reuses a dropped block
	}
	b := &t.Blocks[len(t.Blocks)-1]
	b.Size, b.Step = t.Size, numeric.Resize(b.Step, len(t.Moved))
	for p, x := range t.Moved {
		b.Step[p] = x / t.Gain
	}
	clear(t.Moved)
	t.Gain, t.Size, t.Calm = 0, 0, min(t.Calm+1, len(t.Blocks))
}

// stalled returns by what to divide the memory. That is more than 1 when a block
// has just closed and the recent ones all lean one way: the gain has then
// decayed before θ arrived.
func (t *trail) stalled(o *Optimizer) float64 {
	if t.Size > 0 {
		return 1
	}
	for _, test := range stallTests {
		if t.Calm < test.blocks {
			break
		}
		// The more parameters, the more chances of a false alarm.
		limit := test.score + 0.4*math.Log(float64(len(t.Moved)))
		if lean := t.lean(o, test.blocks); lean > limit {
			t.Calm = 0
			return min(test.cut*lean/limit, 8)
		}
	}
	return 1
}

// stallTests each give a false alarm on about one look in 3,000. The longer one
// sees a drift that comes in bursts.
var stallTests = [...]struct {
	blocks     int
	score, cut float64
}{{16, 4.5, 2}, {40, 3.6, 4}}

// lean returns the largest t statistic of a parameter's last n blocks.
func (t *trail) lean(o *Optimizer, n int) (worst float64) {
	const negligible = 1e-7
	for p := range t.Moved {
		mean, square, unit := 0.0, 0.0, 1/o.size(p)
		for _, b := range t.Blocks[len(t.Blocks)-n:] {
			step := b.Step[p] * unit
			mean, square = mean+step, square+step*step
		}
		mean, square = mean/float64(n), square/float64(n)
		worst = max(worst, math.Abs(mean)/(math.Sqrt(max(square-mean*mean, 0)/float64(n-1))+negligible))
	}
	return worst
}

// interval estimates the noise by overlapping batch means (Meketon and Schmeiser,
// "Overlapping batch means: something for nothing?").
func (t *trail) interval(o *Optimizer) [][2]float64 {
	const window = 3
	n := len(t.Blocks)
	if n < intervalBlocks {
		return nil
	}
	variance := t.Variance
	if o.state.Mean != nil {
		variance = t.MeanVariance
	}
	quantile := numeric.Student(1.5*(float64(n)/window-1), 0.05)
	interval := make([][2]float64, len(t.Moved))
	for p, x := range o.Recommended() {
		noise := 0.0
		for i := range n - window + 1 {
			sum, size := 0.0, 0.0
			for _, b := range t.Blocks[i:][:window] {
				sum, size = sum+b.Size*b.Step[p], size+b.Size
			}
			noise += sum * sum / size / float64(n-window+1)
		}
		half := quantile * math.Sqrt(noise*variance)
		if !numeric.Finite(half) {
			return nil
		}
		interval[p] = [2]float64{max(x-half, o.projector.Min[p]), min(x+half, o.projector.Max[p])}
	}
	return interval
}
