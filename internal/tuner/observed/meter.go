package observed

import (
	"math"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/problem"
)

const (
	// A window has windowJobs jobs, or under a target for a share as many as hold windowSlow slow ones.
	windowJobs = 2000
	windowSlow = 50
	// failureFactor is how many times the recent mean a failed job counts as. With less,
	// turning jobs away pays; with more, a few stray failures rule the measure.
	failureFactor = 10
	// The recent mean and share of failures rest on about recentJobs jobs, and the
	// usual share on usualJobs, which is longer than any comparison of two settings.
	recentJobs, usualJobs = 512, 1 << 15
	// outbreak is by how much the recent share of failures must exceed the usual one to be news.
	outbreak = 0.01
)

// Meter turns each job into its part of the measure, and follows the measure over
// the last one or two windows of jobs or, under a target, over as many as agree.
// Its exported fields are its state.
type Meter struct {
	Windows [2]window `json:"windows"`       // the one before, and the open one
	Plateau plateau   `json:"pool,omitzero"` // only for real jobs under a target
	Seen    float64   `json:"seen"`

	Typical       float64 `json:"typical"` // the recent mean sojourn of jobs that succeeded
	RecentFailing float64 `json:"recent_failing"`
	UsualFailing  float64 `json:"usual_failing"`

	problem *problem.Problem
	value   func(wait, sojourn float64) float64
	size    float64 // of a window
	// needsStart says that a job without a start is passed over. The measure is then of
	// the wait, which replay infers better than the sojourn can stand for it.
	needsStart bool
}

type window struct {
	Tally
	Times histogram `json:"times,omitzero"` // only for a percentile
}

// NewMeter returns a meter that has seen no job.
func NewMeter(p *problem.Problem) Meter {
	m := Meter{problem: p, value: p.Gradient.Measure.Valuer(p.Gradient.Threshold), size: windowJobs}
	if p.Optimizer.HasTarget && p.Gradient.Measure.Share() {
		m.size = max(m.size, windowSlow/p.Optimizer.Target)
	}
	m.needsStart = !p.Experiment && m.value(0, 1) != m.value(1, 1)
	return m
}

// Fits reports whether a state that was read into the meter is sound.
func (m *Meter) Fits() bool {
	return m.Windows[0].Times.fits() && m.Windows[1].Times.fits() && m.Plateau.Times.fits() && m.Plateau.Variance.N >= 0
}

// Add takes a job, and returns its tally.
func (m *Meter) Add(j *Job) (t Tally) {
	if j.Count == 0 || j.Startless && m.needsStart {
		return t
	}
	sojourn, wait := j.Sojourn, j.Wait
	t.Jobs, t.Sojourn, t.Squares = j.Count, j.Count*sojourn, j.Count*sojourn*sojourn
	g := &m.problem.Gradient
	if j.Failed {
		t.Failed = j.Count
		sojourn = max(sojourn, m.failure(), 2*g.Threshold) // slower than any threshold
		wait = sojourn
	}
	value := m.value(wait, sojourn)
	t.Value, t.Guide = j.Count*value, j.Count*value
	if g.Threshold > 0 && m.problem.Experiment {
		x := sojourn / g.Threshold
		t.Guide = j.Count * math.Log1p(x*x)
	}
	m.followFailures(j)

	open := &m.Windows[1]
	open.Add(&t)
	if m.problem.Percentile > 0 {
		open.Times.add(bucketOf(sojourn), j.Count)
	}
	if open.Jobs >= m.size && !j.More {
		if o := &m.problem.Optimizer; o.HasTarget && !m.problem.Simulated() {
			m.Plateau.add(open, m.Windows[0].Tally, o.Target)
		}
		m.Windows = [2]window{*open, {Times: histogram{Counts: m.Windows[0].Times.Counts[:0]}}}
	}
	return t
}

// failure returns the delay that a failed job counts as.
func (m *Meter) failure() float64 {
	if m.problem.Failure > 0 {
		return m.problem.Failure
	}
	return failureFactor * m.Typical
}

// followFailures keeps the price of a failure from falling while failures rise.
// Otherwise a setting that turns jobs away, and so serves the rest quickly, would
// make its own failures cheap.
func (m *Meter) followFailures(j *Job) {
	m.Seen += j.Count
	recent, failed := min(j.Count/min(m.Seen, recentJobs), 1), numeric.Indicator(j.Failed)
	m.RecentFailing += recent * (failed - m.RecentFailing)
	m.UsualFailing += min(j.Count/min(m.Seen, usualJobs), 1) * (failed - m.UsualFailing)
	if !j.Failed && (m.RecentFailing <= m.UsualFailing+outbreak || m.Typical == 0) {
		m.Typical += recent * (j.Sojourn - m.Typical)
	}
}

// recent returns the recent jobs, and the part of them that is not in the open window.
func (m *Meter) recent() (Tally, *window) {
	closed, t := &m.Windows[0], m.Windows[0].Tally
	t.Add(&m.Windows[1].Tally)
	if m.Plateau.agrees(t, m.problem.Optimizer.Target) {
		closed, t = &m.Plateau.window, m.Plateau.Tally
		t.Add(&m.Windows[1].Tally)
	}
	return t, closed
}

// Measure returns the measure over the recent jobs: for a percentile, in seconds.
// It reports false before the first job.
func (m *Meter) Measure() (float64, bool) {
	t, closed := m.recent()
	if t.Jobs > 0 && m.problem.Percentile > 0 {
		return quantile(m.problem.Percentile, closed.Times, m.Windows[1].Times), true
	}
	return t.Measure(), t.Jobs > 0
}

// TargetSlack allows for noise: the cheapest θ puts the measure just at its target, so that its recent mean is
// above it half of the time.
const TargetSlack = 1.05

// Misses reports whether the recent jobs are above the target. A percentile gets [TargetSlack], since it is far noisier.
func (m *Meter) Misses() bool {
	if t, _ := m.recent(); !m.problem.Optimizer.HasTarget || t.Measure() <= m.problem.Optimizer.Target {
		return false // which spares working out a percentile
	}
	measure, _ := m.Measure()
	return m.problem.Percentile == 0 || measure > TargetSlack*m.problem.Limit()
}

// Forget drops the recent jobs, since they no longer tell of the service.
func (m *Meter) Forget() { m.Windows, m.Plateau = [2]window{}, plateau{} }
