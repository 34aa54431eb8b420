package trace

import (
	"slices"

	"github.com/thetad/thetad/internal/base/fit"
	"github.com/thetad/thetad/queue"
)

// Observed is what a log of times shows of some jobs, with no model.
type Observed struct {
	Sojourn []float64
	// Wait is 0 where HasWait is false, since the log has no start.
	Wait            []float64
	HasWait, Failed []bool
	// Theta has the setting under which each job was served, job after job.
	Theta []float64
}

func (o *Observed) clear() {
	*o = Observed{o.Sojourn[:0], o.Wait[:0], o.HasWait[:0], o.Failed[:0], o.Theta[:0]}
}

func (o *Observed) add(r *Row) {
	wait, known := r.Wait()
	o.Sojourn = append(o.Sojourn, r.End().Sub(r.Arrival))
	o.Wait = append(o.Wait, wait)
	o.HasWait = append(o.HasWait, known)
	o.Failed = append(o.Failed, r.Failed)
	o.Theta = append(o.Theta, r.Theta...)
}

// Summary sums up the jobs that a [Reader] has given.
type Summary struct {
	Format       string // the tool's, if it was named or recognized
	Jobs, Failed int
	// Span is the seconds from the first arrival to the last.
	Span float64
	// Timed says that the log has the times of every stage, and so these two: its own
	// mean sojourn, and that of the model at the θ under which it was written.
	Timed                        bool
	MeanSojourn, ReplayedSojourn float64
}

// ArrivalRate returns the jobs a second, or 0 if they span no time.
func (s Summary) ArrivalRate() float64 {
	if s.Span <= 0 {
		return 0
	}
	return float64(s.Jobs-1) / s.Span
}

// rerun serves a log's jobs in the model, each at the θ that it was logged under.
// A model that is right gives back the log's own sojourns.
type rerun struct {
	fit.Tally
	pairs   fit.Pairs
	model   *queue.Model
	replay  *queue.Replay
	setting *queue.Setting // nil until there is a job
}

func newRerun(m *queue.Model) *rerun {
	return &rerun{pairs: fit.Pairs{Overtakes: m.Overtakes()}, model: m, replay: queue.NewReplay(m)}
}

// serve replays the jobs in stretches that share a θ.
func (r *rerun) serve(jobs *queue.Jobs, observed *Observed) {
	width := len(observed.Theta) / max(jobs.Len(), 1)
	theta := func(job int) []float64 { return observed.Theta[job*width:][:width] }
	for from, to := 0, 0; from < jobs.Len(); from = to {
		for ; to < jobs.Len() && slices.Equal(theta(from), theta(to)); to++ {
			wait := observed.Wait[to]
			r.pairs.Expect(fit.Job{Wait: wait, Service: observed.Sojourn[to] - wait, Startless: !observed.HasWait[to]})
		}
		part := jobs.Slice(from, to)
		if r.setting == nil {
			r.setting = r.model.At(theta(from))
		}
		r.setting.Move(theta(from))
		r.count(r.replay.Serve(r.setting, &part))
	}
}

// finish counts the jobs that are still in the model.
func (r *rerun) finish() { r.count(r.replay.Flush(r.setting)) }

func (r *rerun) count(out *queue.Outcomes) {
	r.pairs.Each(out.Job, func(i int, seen fit.Job) { r.Compare(seen, out.Wait[i], out.Sojourn[i]) })
}
