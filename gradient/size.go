package gradient

import "math"

// autoSize returns the size of a batch, and whether that counts cycles. Batches
// are short, so that θ answers soon, unless that would bias the method. Then they
// grow with the memory, so that the bias fades faster than the noise, and with the
// number of servers, since more of them take more jobs to forget the past.
func (e *Estimator) autoSize(memory float64) (int64, bool) {
	const longest = 1 << 16
	o := e.opts
	_, ratio := e.Method.(*cycles)
	grown := func(least, size float64) int64 { return int64(max(min(size, longest), least)) }
	switch {
	case ratio:
		return grown(32, memory/64), true
	case o.method.Likelihood && !o.method.Regenerative: // its variance grows with the batch
		servers := e.servers()
		return grown(32*servers, math.Sqrt(memory)*servers), false
	case o.Restart, o.Clear, o.Handover:
		return grown(64*e.servers(), memory/64/float64(e.runs)), false
	case o.method.SeparateJobs, o.method.RandomDirection:
		return grown(64, memory/256/float64(e.runs)), false
	default:
		return min(max(int64(memory)/64, 16), 64), false
	}
}

func (e *Estimator) servers() float64 { return float64(max(e.real.Replay.Servers(), 1)) }
