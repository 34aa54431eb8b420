// Package tail tells when work is so heavy-tailed that no interval can be trusted.
//
// If P(service > x) falls as x^−α, the jobs that matter most to a queue are too rare
// for a run to have seen its share of them. The run then finds both too little delay
// and too little noise. α is estimated from the k longest services x₁ ≥ … ≥ xₖ, and
// the next, by Hill's estimator:
//
//	1/α = Σ ln(xᵢ / xₖ₊₁) / k
package tail

import (
	"math"
	"slices"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/queue"
)

const (
	// k is one job in a hundred, within these limits. A larger k reaches into the
	// body of the law, and a smaller one makes α noisy.
	jobsPerLargest, leastK, mostK = 100, 16, 64
	leastJobs                     = 1000 // with fewer, exponential work often looks heavy

	// leastIndex is the tail index that a job's effect on the measure must have. Below 2
	// its variance is infinite. Intervals still cover about 90% down to 1.8.
	leastIndex = 1.8
	// fewJobs is the effective number of jobs below which they carry the variance. With
	// less, some Pareto samples pass. With more, a small class of long jobs looks like a tail.
	fewJobs = 30
)

// Largest keeps the largest amounts of work at one station.
type Largest struct {
	Jobs int64     `json:"jobs"`
	Work []float32 `json:"work"` // in rising order; at most mostK + 1
}

// Add takes one job's work.
func (l *Largest) Add(work float64) {
	l.Jobs++
	if len(l.Work) <= mostK || work > float64(l.Work[0]) {
		l.insert(work)
	}
}

func (l *Largest) insert(amount float64) {
	if amount <= 0 { // it has no logarithm
		return
	}
	work := float32(min(amount, math.MaxFloat32))
	if len(l.Work) > mostK {
		l.Work = slices.Delete(l.Work, 0, 1)
	}
	at, _ := slices.BinarySearch(l.Work, work)
	l.Work = slices.Insert(l.Work, at, work)
}

// Heavy reports whether a few of the jobs carry the variance of the measure, at a
// station with these terms and this utilization.
func (l *Largest) Heavy(t *queue.Terms, utilization float64, measure gradient.Measure) bool {
	k := int(min(max(l.Jobs/jobsPerLargest, leastK), mostK))
	if l.Jobs < leastJobs || len(l.Work) <= k {
		return false
	}
	// service returns the ith longest, from 0. The longest counts as the second, since
	// one stray job is not a tail.
	service := func(i int) float64 { return t.Overhead + t.Scale*float64(l.Work[len(l.Work)-1-max(i, 1)]) }
	var logs, fourths, eighths float64
	for i := range k {
		ratio := service(i) / service(k)
		fourth := ratio * ratio * ratio * ratio // what a job adds to the variance of the mean wait
		logs, fourths, eighths = logs+math.Log(ratio), fourths+fourth, eighths+fourth*fourth
	}
	α := float64(k) / logs * (1 + 1/math.Sqrt(float64(k))) // one standard error up, for the benefit of the doubt

	// A backlog needs a giant on each spare server at once, so its length has a lighter
	// tail. It makes as many jobs slow as it is long, and each of them by as much.
	spare := max(math.Ceil(float64(t.Servers)*(1-utilization)), 1)
	index := 1 + spare*(α-1)
	if !measure.Share() {
		index = min(index/2, α)
	}
	return index < leastIndex && fourths*fourths < fewJobs*eighths
}
