// Package observed measures what jobs really showed, with no model of the queue.
package observed

import "github.com/thetad/thetad/queue"

// Job is a finished job, or one bucket of a summary, which stands for many.
type Job struct {
	// Theta is the setting that it was served under. It is nil for a summary that
	// spans a change of θ.
	Theta []float64
	// Assumed says that Theta is the one published at the time, since the job gave none.
	Assumed bool
	// Unpublished says that the job gave a θ far from any that was published, as one in another unit is.
	Unpublished bool

	// From and To are a job's arrival and end, or the span of a summary.
	From, To      queue.Time
	Sojourn, Wait float64
	Failed        bool
	// Startless says that the job gave no start, so that its Wait is its Sojourn for all that anyone knows.
	Startless bool

	// Count is how many jobs it stands for.
	Count float64
	// Summary marks the buckets of a summary, and More all of them but the last.
	Summary, More bool
}

// Tally is a sum over jobs.
type Tally struct {
	Jobs   float64 `json:"jobs"`
	Failed float64 `json:"failed,omitempty"`
	// Value sums the measure: a time, or 1 for each slow job.
	Value float64 `json:"value"`
	// Guide sums a smooth stand-in for the measure. For a time it is the same.
	// For a share it is log(1 + (sojourn/threshold)²), which still moves with θ
	// when no job is slow, and when all are.
	Guide float64 `json:"guide"`
	// Sojourn sums the time that the jobs took, failed or not, and Squares its square.
	Sojourn float64 `json:"sojourn"`
	Squares float64 `json:"squares"`
}

// Add adds the jobs of u to t. It takes a pointer because it runs many times for each
// live job, and copies would show in the throughput.
func (t *Tally) Add(u *Tally) {
	t.Jobs += u.Jobs
	t.Failed += u.Failed
	t.Value += u.Value
	t.Guide += u.Guide
	t.Sojourn += u.Sojourn
	t.Squares += u.Squares
}

// Per returns one of the tally's sums as a mean over its jobs, and 0 if it has none.
func (t Tally) Per(sum float64) float64 {
	if t.Jobs == 0 {
		return 0
	}
	return sum / t.Jobs
}

// Measure returns the mean of the measure.
func (t Tally) Measure() float64 { return t.Per(t.Value) }

// MeanSojourn returns the mean time that the jobs took.
func (t Tally) MeanSojourn() float64 { return t.Per(t.Sojourn) }

// FailedShare returns the share of the jobs that failed.
func (t Tally) FailedShare() float64 { return t.Per(t.Failed) }
