package experiment

import (
	"cmp"
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
)

const (
	// stride is the step of the search, in sizes. A longer one leaps further into
	// an overload; with a shorter one, the noise of a short trial ends the search early.
	stride = 0.3
	// longStride is taken in an overload, and once strideRun strides in a row have
	// succeeded: the optimum is then far. Too long a stride, or too early, leaps over it.
	longStride, strideRun = 0.45, 3
	// A stride must save leastSaving of the objective, with any rise of the measure
	// counted caution times. Delay is skewed, so a short trial mostly understates it.
	// Asking less lets noise lead θ towards overload, and asking more ends the search early.
	leastSaving, caution = 0.02, 1.5
	// It must save clearSaving where there are many strides, of which some would succeed
	// by chance: in a repeated search, and with several parameters.
	clearSaving = 0.06
	// throughputScore is by how many standard errors a stride must raise the
	// throughput in an overload. A wrong stride there costs little, and a missed one much.
	throughputScore = 1.5
	// One noisy trial can end a search too early. So it is made again from a new hold,
	// until one has not moved θ, at least leastSearches and at most mostSearches times.
	// More searches pay for more strides that fail.
	leastSearches, mostSearches = 2, 5
	// The growth of the delay over a stride tells how far off an overload is, and the next
	// stride goes at most this part of that way. More leaps into it, and less takes more strides.
	approach = 0.6
)

// search is a compass search (Hooke and Jeeves, "Direct search solution of
// numerical and statistical problems"). It tries a stride along one parameter. If
// that is better than the centre it becomes the centre, and the search strides on;
// if not, it tries the other way, and then the next parameter. So each stride
// costs one trial, and the centre is always a setting that has been measured.
type search struct {
	Parameter int       `json:"parameter"`
	Direction float64   `json:"direction"` // −1 or 1
	Longest   float64   `json:"longest"`   // a limit on the next stride, short of an overload; 0 is none
	Origin    []float64 `json:"origin"`    // the centre that the search began at
	Run       int       `json:"run"`       // strides in a row that succeeded
	Turned    bool      `json:"turned"`    // whether the other direction has failed
}

// beginSearch starts from the hold in e.Base.
func (e *Experiment) beginSearch() {
	e.Search = &search{Origin: e.Centre, Direction: e.firstDirection(0)}
	e.stride()
}

// searches reports whether the way to the optimum begins with a search.
func (e *Experiment) searches() bool {
	return !e.written() && !e.problem.Optimizer.HasTarget && e.problem.Gradient.Delta == nil
}

// firstDirection guesses which way along a parameter is better: to where it is
// cheaper or, in an overload, faster. Failing that, to where there is more room.
func (e *Experiment) firstDirection(p int) float64 {
	if dearer := e.costSlope(e.Centre)[p]; dearer != 0 {
		if e.Base.Ending == overloaded {
			return math.Copysign(1, dearer) // one pays for something
		}
		return -math.Copysign(1, dearer)
	}
	if e.Slopes[p].clear() {
		return -math.Copysign(1, e.Slopes[p].Mean)
	}
	bounds, x := &e.problem.Parameters[p], e.Centre[p]
	if bounds.Min > 0 {
		return math.Copysign(1, bounds.Max/x-x/bounds.Min)
	}
	return math.Copysign(1, bounds.Max+bounds.Min-2*x)
}

// stride begins the next trial of the search, or ends the search.
func (e *Experiment) stride() {
	for s := e.Search; s.Parameter < len(e.Centre); e.turn() {
		sizes := s.Direction * stride
		if e.far() || e.Base.Ending == overloaded {
			sizes = s.Direction * longStride
		}
		if e.Base.Ending != overloaded {
			longest := cmp.Or(s.Longest, 1)
			sizes = e.offsetWithin(s.Parameter, numeric.Clamp(sizes, -longest, longest))
		}
		side := e.beside(e.Centre, s.Parameter, sizes)
		ruledOut := s.Turned && e.forbidden(s.Parameter, s.Direction)
		if !ruledOut && !e.Matches(side, e.Centre) {
			e.beginSide(side)
			return
		}
	}
	if e.Base.Ending != overloaded {
		e.Searches++
		if slices.Equal(e.Centre, e.Search.Origin) {
			e.Searched = e.Searches >= leastSearches
		} else {
			e.Searched = e.Searches >= mostSearches || e.sluggish()
		}
	}
	e.Search = nil
	e.beginHold()
}

// sluggish reports whether a change of θ, or one summary, takes more jobs than a trial
// of the search would. Its trials are then longer, surer and dearer, so it makes fewer.
func (e *Experiment) sluggish() bool { return max(e.Lag, e.Grain) > 2*leastJobs }

// far reports whether the optimum is likely to be more than a long stride away.
func (e *Experiment) far() bool {
	const littleDelay = 0.15 // of the objective; at an optimum it is mostly a third or more
	run := e.Search.Run
	return run >= strideRun || e.sluggish() && (run > 0 || e.Base.Measure() < littleDelay*e.scale(e.Base))
}

// turn gives up on the present direction.
func (e *Experiment) turn() {
	s := e.Search
	s.Longest = 0
	if s.Run == 0 && !s.Turned {
		s.Direction, s.Turned = -s.Direction, true
		return
	}
	s.Parameter, s.Run, s.Turned = s.Parameter+1, 0, false
	if s.Parameter < len(e.Centre) {
		s.Direction = e.firstDirection(s.Parameter)
	}
}

// endStride takes the result of a stride.
func (e *Experiment) endStride(r result) {
	e.N, e.Used = e.N+1, e.Seen
	better := e.better(r, e.Base)
	if e.Base.Ending == overloaded && (better || e.Search.Turned) {
		e.noteWayOut(better)
	}
	if better {
		rescued := e.Base.Ending == overloaded && r.Ending != overloaded
		e.Search.Longest = 0
		if growth := r.MeanSojourn()/e.Base.MeanSojourn() - 1; growth > 0 {
			// A delay 1/(θ − λ) that has grown so over one stride has its pole 1/growth strides on.
			e.Search.Longest = max(approach*e.distance(e.Centre, r.Setting)/growth, stride/3)
		}
		e.adopt(r)
		e.Search.Run++
		e.restartAt(r.Setting)
		if rescued {
			e.fenceOff(e.towards(e.Search.Origin, r.Setting, stride/2), e.Search.Origin)
			e.Search, e.Aftermath, e.Overloads = nil, true, 0
			e.beginHold()
			return
		}
	} else {
		if r.Ending != complete && e.Base.Ending == complete {
			e.blame(r)
		}
		e.turn()
	}
	e.stride()
}

// noteWayOut keeps the direction that a stride in an overload has shown to be faster.
func (e *Experiment) noteWayOut(better bool) {
	slope, slower := &e.Slopes[e.Search.Parameter], e.Search.Direction
	if better {
		slower = -slower
	}
	if slope.Mean*slower <= 0 {
		*slope = average{}
		slope.add(slower*leastGuess, 1)
	}
}

// better reports whether a stride is an improvement on the centre.
func (e *Experiment) better(side, centre result) bool {
	if centre.Ending == overloaded {
		// Delay now tells of the backlog, and not of θ. What counts is how fast jobs get done.
		done, doneBefore := side.Jobs-side.Failed+1, centre.Jobs-centre.Failed+1
		speedUp := math.Log(done / side.Seconds * centre.Seconds / doneBefore)
		needed := throughputScore * math.Sqrt(1/done+1/doneBefore)
		queued := !centre.failing() || centre.Jobs < leastSojourns*centre.inSystem() // as it is with timeouts
		if len(e.Centre) == 1 && !e.Search.Turned && queued && side.Ending != hurt {
			needed = -needed // there is one likely way out, and it is taken unless it plainly fails
		}
		return side.Ending == complete || speedUp > needed
	}
	if e.Searches > 0 || len(e.Centre) > 1 {
		return e.saving(side, centre) > clearSaving
	}
	return e.saving(side, centre) > leastSaving
}

// saving returns by what part of the objective a side is better than the centre.
func (e *Experiment) saving(side, centre result) float64 {
	if side.Ending != complete {
		return math.Inf(-1)
	}
	if e.blind(centre) && e.blind(side) {
		return 1 - side.Per(side.Guide)/centre.Per(centre.Guide)
	}
	delay := side.Measure() - centre.Measure()
	change := max(delay, caution*delay) + e.cost(side.Setting) - e.cost(centre.Setting)
	return -change / e.scale(centre)
}

// blind reports whether nearly all jobs were slow, so that their share cannot tell
// one setting from another.
func (e *Experiment) blind(r result) bool {
	const nearlyAll = 0.9
	return e.problem.Gradient.Measure.Share() && r.Measure() > nearlyAll
}

// scale returns the length against which a change of the objective is measured. It
// is the objective itself if the cost is linear, and no constant in the cost changes it.
func (e *Experiment) scale(r result) float64 {
	scale := r.Measure()
	for _, slope := range e.costSlope(r.Setting) {
		scale += math.Abs(slope)
	}
	if e.problem.Gradient.Measure.Share() {
		scale += 1 / max(r.Jobs, 1) // no slow job among n says only that they are rare
	}
	return scale
}
