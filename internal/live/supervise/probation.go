package supervise

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
)

// Harm can come late: a process outgrows its memory limit a minute after that was lowered.
// So each setting is on probation for a while, and is suspect if harm comes meanwhile.
//
// And a need can return suddenly, sooner than either method climbs back. So the
// setting of the busiest recent time is kept too, as the peak.

const (
	// Probation lasts probationSeconds beyond live.settle, and up to four times as long where harm has recurred.
	probationSeconds = 120
	markSeconds      = 15
	// peakSeconds outlasts a long weekend.
	peakSeconds = 4 * 86400
	// far is the distance from the peak, a factor of 2, within which the tuner copes by itself.
	far = math.Ln2
)

// A mark is the dearest setting of some seconds in which the jobs were sound.
type mark struct {
	Theta []float64 `json:"theta,omitempty"`
	Tried []float64 `json:"tried,omitempty"` // the same, with an experiment's sides
	At    float64   `json:"at"`
	Load  float64   `json:"load"`
	Level float64   `json:"level"` // the mean logarithm of the jobs' times
}

// now returns the mark of the present. An experiment's sides and its help for a backlog do not count.
func (s *Supervisor) now() mark {
	theta := s.Theta
	if s.trials != nil && !s.cheaper(theta, s.trials.Recommended()) {
		theta = s.trials.Recommended()
	}
	return mark{slices.Clone(theta), slices.Clone(s.Theta), s.Now, s.load(), s.Reports.Usual.Level}
}

// load returns the recent jobs a second, or 0.
func (s *Supervisor) load() float64 {
	if s.trials != nil {
		return s.trials.Rate()
	}
	if rate := 1 / s.Reports.Usual.Gap; numeric.Finite(rate) {
		return rate
	}
	return 0
}

// remember marks the present setting, and ends the probation of old ones.
func (s *Supervisor) remember() {
	// The first mark stays as it is, so that a rise from it shows.
	if n := len(s.Marks); n > 1 && s.Now < s.Marks[n-1].At+markSeconds {
		if last := &s.Marks[n-1]; !slices.Equal(last.Theta, s.Theta) {
			if now := s.now(); s.cheaper(last.Theta, now.Theta) {
				last.Theta, last.Load = now.Theta, now.Load
			}
			if last.Tried == nil || s.cheaper(last.Tried, s.Theta) {
				last.Tried = slices.Clone(s.Theta)
			}
		}
		return
	}
	s.Marks = append(s.Marks, s.now())
	probation := math.Ldexp(probationSeconds, min(s.Fence.Raised, 2)) + s.problem.Settle
	for len(s.Marks) > 2 && s.Marks[1].At < s.Now-probation {
		s.Marks = slices.Delete(s.Marks, 0, 1)
	}
	s.keepPeak()
	s.Ebbed = s.ebbed()
}

// safest returns the dearest mark, and of equals the oldest.
func (s *Supervisor) safest() (safe mark) {
	for _, m := range s.Marks {
		if safe.Theta == nil || s.cheaper(safe.Theta, m.Theta) {
			safe = m
		}
	}
	return safe
}

// retreat answers harm at a setting. It returns the safest setting on probation, and
// fences off the way from there, unless none is safer: it then returns nil.
func (s *Supervisor) retreat(bad []float64, why harm) []float64 {
	safe := s.safest()
	if why == stall && s.trials != nil && s.trials.OnTrial() {
		safe.Theta = s.trials.Recommended() // a stall comes at once
	}
	// Close to the edge, it may have been only the dearer sides that kept the harm off.
	if why == failures && safe.Theta != nil && s.rails.Distance(safe.Theta, bad) < math.Log1p(leastBack) {
		for _, m := range s.Marks {
			if m.Tried != nil && s.cheaper(safe.Theta, m.Tried) {
				safe.Theta = m.Tried
			}
		}
	}
	const least = 0.02 // a setting that is no further away is the same
	if safe.Theta == nil || s.cheaper(safe.Theta, bad) || s.rails.Distance(safe.Theta, bad) < least {
		return nil
	}
	// A backlog is put down to θ only under the load that the safe setting had. Otherwise it is for the tuner.
	if why == backlog && math.Abs(s.load()-safe.Load) > 0.1*safe.Load {
		return nil
	}
	if s.Fence.Stands && !s.allowed().Contains(bad) {
		return safe.Theta // these are the stragglers of harm that has been answered
	}
	s.fenceOff(safe.Theta, bad, why)
	// A stall may well be chance, so a heavier load's setting must not become the policy for this one.
	if why == stall && s.trials != nil && !s.trials.OnTrial() {
		safe.Theta = s.carried(safe)
	}
	if s.trials != nil {
		s.trials.Resume(safe.Theta)
	}
	return safe.Theta
}

// giveBack takes θ back to where it was before it was raised in vain. A fence or a peak from the time since goes too.
func (s *Supervisor) giveBack(before mark) {
	s.Marks = nil
	if s.Fence.Built >= before.At {
		s.Fence = fence{}
	}
	if s.Peak.At >= before.At {
		s.Peak = before
	}
	s.instruct()
	if s.trials != nil {
		s.trials.Resume(s.carried(before))
	}
}

// carried returns what a mark's setting comes to at the present load.
func (s *Supervisor) carried(m mark) []float64 {
	if s.trials == nil {
		return m.Theta
	}
	return s.rails.Fit(s.trials.Carry(m.Theta, m.Load))
}

// keepPeak makes the setting that was needed all through the probation the peak, unless that is of a heavier load.
func (s *Supervisor) keepPeak() {
	if s.Now-s.Marks[0].At < probationSeconds {
		return
	}
	least := s.Marks[0]
	for _, m := range s.Marks {
		if s.cheaper(m.Theta, least.Theta) {
			least = m
		}
	}
	// If θ has gone far and the load has not, the tuner has merely learnt.
	if s.Peak.Theta == nil || s.Now > s.Peak.At+peakSeconds || !s.cheaper(least.Theta, s.Peak.Theta) ||
		s.rails.Distance(least.Theta, s.Peak.Theta) > far && !s.lighter() {
		s.Peak = least
	}
}

// lighter reports whether the load is less than at the peak: it has fewer jobs, or
// they are quicker in spite of a cheaper θ.
func (s *Supervisor) lighter() bool {
	return s.load() < 0.6*s.Peak.Load || s.Reports.Usual.Level < s.Peak.Level
}

// ebbed reports whether the tuner has followed a load that has gone.
func (s *Supervisor) ebbed() bool {
	theta := s.tuner.Recommended()
	return s.Peak.Theta != nil && s.lighter() && s.cheaper(theta, s.Peak.Theta) && s.rails.Distance(theta, s.Peak.Theta) > far
}

// returnToPeak answers a surge.
func (s *Supervisor) returnToPeak() {
	s.Reports.Forget()
	s.Ebbed = false
	if s.problem.Experiment {
		if s.trials != nil {
			s.trials.Expect(s.Peak.Load)
			if s.rails.Distance(s.trials.Recommended(), s.Peak.Theta) > far/2 {
				s.trials.Resume(s.Peak.Theta)
			}
		}
		return
	}
	s.tuner.Resume(slices.Clone(s.Peak.Theta))
}

// risen reports whether the jobs' θ is much dearer than the cheapest on probation.
func (s *Supervisor) risen() bool {
	return s.Theta != nil && slices.ContainsFunc(s.Marks, func(m mark) bool {
		return !s.cheaper(s.Theta, m.Theta) && s.rails.Distance(s.Theta, m.Theta) > far
	})
}

// cheaper reports whether a costs less than b. What a cost buys is speed.
func (s *Supervisor) cheaper(a, b []float64) bool { return s.cost(a) < s.cost(b) }

func (s *Supervisor) cost(theta []float64) float64 {
	// A job may claim any θ, and the cost is defined only within the bounds.
	s.inside = s.inside[:0]
	for i, p := range s.problem.Parameters {
		s.inside = append(s.inside, numeric.Clamp(theta[i], p.Min, p.Max))
	}
	return s.problem.Cost(s.inside, nil)
}
