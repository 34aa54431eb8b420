package gradient

import "math"

const (
	shortestBatch = 16      // with fewer jobs the steps take most of the time, and with more θ starts slowly
	shortBatch    = 64      // with more, θ answers late for no gain in speed
	longestBatch  = 1 << 16 // less leaves a bias in long runs, and more leaves θ still for too long
	memoryParts   = 64      // a growing batch is this part of the memory: longer ones take coarse steps, shorter ones are biased
)

// autoSize returns the size of a batch, and whether that counts cycles. Batches
// are short, so that θ answers soon, unless that would bias the method. Then they
// grow with the memory, so that the bias fades faster than the noise, and with the
// number of servers, since more of them take more jobs to forget the past.
func (e *Estimator) autoSize(memory float64) (int64, bool) {
	o, part := e.opts, memory/memoryParts/float64(e.runs)
	grown := func(least, size float64) int64 { return int64(max(min(size, longestBatch), least)) }
	_, ratio := e.Method.(*cycles)
	switch {
	case ratio:
		return grown(shortBatch/2, part), true
	case o.method.Likelihood && !o.method.Regenerative: // its variance grows with the batch
		return grown(shortBatch/2*e.servers(), math.Sqrt(memory)*e.servers()), false
	case o.Restart, o.Clear, o.Handover:
		return grown(shortBatch*e.servers(), part), false
	case o.method.SeparateJobs, o.method.RandomDirection: // their queues carry over, so their bias is less
		return grown(shortBatch, part/4), false
	default:
		return grown(shortestBatch, min(part, shortBatch)), false
	}
}

// servers counts those of the lines that jobs have come to, and is 1 before any has.
func (e *Estimator) servers() float64 { return float64(max(e.real.Replay.Servers(), 1)) }
