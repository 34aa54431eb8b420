package diagnose

import (
	"math"

	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// A MissVerdict is what [Miss] makes of a window of jobs.
type MissVerdict int

// The verdicts.
const (
	Undecided MissVerdict = iota
	Met                   // the target is met with room to spare
	Lasting               // it has been plainly missed for some time
	Futile                // and a much dearer θ has not helped
)

const (
	// A window has missJobs jobs or, for a share, as many as hold missSlow slow ones at the target.
	missJobs, missSlow = 512, 12
	// PlainMiss is the multiple of the target beyond which a miss is no noise.
	PlainMiss = 1.5
	// A window adds its measure over the target, less PlainMiss and up to worstMiss, to a
	// sum. One below PlainMiss clears that. The miss is lasting each time the sum passes lastingSum.
	worstMiss, lastingSum = 10, 12
	// Windows at a θ up to nearBy dearer than the miss began at are compared with those from farBy on.
	nearBy, farBy = 0.1, 0.3
	// A dearer θ has not helped if, after futileSeconds there, the measure has fallen by
	// less than the power leastHelp of θ. A cache's misses fall by a power of about ½.
	futileSeconds, leastHelp = 60, 0.3
)

// Miss follows a target that stays missed, window by window. Its exported fields are its state.
//
// A model can meet a target that the jobs miss for ever: a deadline cuts their work to what
// the service has time for. So misses are summed, as in Page's "Continuous inspection schemes".
//
// And some misses are not θ's doing. They are as large at a much dearer θ as where they began.
type Miss struct {
	Open Sample  `json:"open"`
	Last Sample  `json:"last"` // the window before
	Sum  float64 `json:"sum"`
	Near Sample  `json:"near"`
	Far  Sample  `json:"far"`
	Wait float64 `json:"wait,omitempty"` // the seconds until the service has settled at the far θ
}

// A Sample is jobs, the time that they took to come, and the sum of how much dearer their θ was than where the miss began.
type Sample struct {
	observed.Tally
	Seconds float64 `json:"seconds"`
	Dearer  float64 `json:"dearer"`
}

// Add takes jobs, and reports whether a window is full.
func (m *Miss) Add(t *observed.Tally, seconds float64, p *problem.Problem) bool {
	m.Open.Add(t)
	m.Open.Seconds += seconds
	return m.Open.Jobs >= missJobs && (!p.Gradient.Measure.Share() || m.Open.Jobs*p.Optimizer.Target >= missSlow)
}

// Judge closes the window. dearer is by how much θ has grown since the verdict was last
// [Met], as a logarithm, and spent says whether it can grow no more.
func (m *Miss) Judge(dearer float64, spent bool, p *problem.Problem) MissVerdict {
	w, before := m.Open, m.Last
	w.Dearer = dearer * w.Jobs
	m.Open, m.Last = Sample{}, w
	ratio, far := w.Measure()/p.Optimizer.Target, farBy+m.Near.Per(m.Near.Dearer)
	switch {
	case ratio < 0.5 || dearer < 0:
		m.Sum, m.Near, m.Far = 0, Sample{}, Sample{}
		return Met
	case m.Near.Jobs == 0 && before.Measure() < 0.8*w.Measure(), m.Near.Jobs > 0 && m.Near.differs(w, p) && m.Near.Measure() < w.Measure():
		m.Near, m.Far = Sample{}, Sample{} // the miss is still setting in
	case m.Near.Jobs == 0 || m.Far.Jobs == 0 && dearer < m.Near.Per(m.Near.Dearer)+nearBy:
		m.Near.join(w, p)
	case dearer <= far:
	case before.Per(before.Dearer) <= far: // θ got there during the window, so some of its jobs had a cheaper one
		m.Wait = p.Settle
	case m.Wait > 0:
		m.Wait -= w.Seconds
	default:
		if m.Far.join(w, p); m.futile(spent, p) {
			return Futile
		}
	}
	// A backlog that drains adds nothing, and nor does a new one, which the tuner has yet to answer.
	if growth := w.MeanSojourn() / before.MeanSojourn(); ratio < PlainMiss {
		m.Sum = 0
	} else if growth > 0.97 && growth < 1.25 {
		m.Sum += min(ratio, worstMiss) - PlainMiss
	}
	if m.Sum <= lastingSum {
		return Undecided
	}
	m.Sum = 0
	return Lasting
}

// join adds a window to a sample, or starts again from it if the two plainly differ.
func (s *Sample) join(w Sample, p *problem.Problem) {
	if s.Jobs == 0 || s.differs(w, p) {
		*s = w
		return
	}
	s.Add(&w.Tally)
	s.Seconds, s.Dearer = s.Seconds+w.Seconds, s.Dearer+w.Dearer
}

func (s *Sample) differs(w Sample, p *problem.Problem) bool {
	return math.Abs(math.Log(w.Measure()/s.Measure())) > 0.1+3*math.Hypot(s.noise(p), w.noise(p))
}

// noise returns the standard error of the logarithm of the measure.
func (s *Sample) noise(p *problem.Problem) float64 {
	if p.Gradient.Measure.Share() {
		return 1 / math.Sqrt(s.Value)
	}
	return 2 / math.Sqrt(s.Jobs)
}

// Gone reports whether the last window plainly lacks a measure that was thought to be there at any θ.
func (m *Miss) Gone(floor float64, p *problem.Problem) bool {
	expected := Sample{Tally: observed.Tally{Jobs: m.Last.Jobs, Value: floor * m.Last.Jobs}}
	return m.Last.Measure() < floor*(0.9-2*expected.noise(p))
}

func (m *Miss) futile(spent bool, p *problem.Problem) bool {
	near, far, target := &m.Near, &m.Far, p.Optimizer.Target
	// A θ that has only kept up with a growing need has the same latency as before, and just meets the target.
	slower := far.MeanSojourn() / near.MeanSojourn()
	if far.Seconds < futileSeconds || slower > 1.25 || far.Measure() < 1.25*target && slower > 0.7 {
		return false
	}
	// In an overload nearly all jobs are slow until θ is high enough, so all of its range must be tried.
	share := p.Gradient.Measure.Share()
	if share && far.Measure() > 0.5 || !share && far.Measure() > 3*target {
		return spent && slower > 0.75 && far.FailedShare() > near.FailedShare()-0.1
	}
	help := math.Log(near.Measure() / far.Measure())
	if !share { // a mean has a part that no θ changes
		help = math.Log(max(near.Measure()-target, 0) / max(far.Measure()-target, 0))
	}
	if !spent {
		help += 1.5 * math.Hypot(near.noise(p), far.noise(p))
	}
	return help < leastHelp*(far.Per(far.Dearer)-near.Per(near.Dearer))
}
