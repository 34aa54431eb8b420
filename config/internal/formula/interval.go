package formula

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
)

// Pole looks for a point of the box [lo, hi] at which the formula has no finite
// value, such as x = 0.5 in 1/(x − 0.5), which sampling would miss. It halves
// the box for as long as interval arithmetic cannot rule such a point out, and
// skips the parts for which matters is false. It returns nil if it finds none.
func (f *Formula) Pole(lo, hi []float64, matters func(lo, hi []float64) bool) []float64 {
	s := search{root: f.root, matters: matters, budget: searchBudget, lo: slices.Clone(lo), hi: slices.Clone(hi)}
	s.halvings = make([]int, len(lo))
	if !s.find() {
		return nil
	}
	for i := range s.lo {
		s.lo[i] += (s.hi[i] - s.lo[i]) / 2
	}
	return s.lo
}

const (
	searchBudget = 1 << 21 // nodes visited
	maxHalvings  = 200     // of one side; most run out of digits after 53
)

type search struct {
	root     *node
	matters  func(lo, hi []float64) bool
	lo, hi   []float64
	halvings []int
	budget   int
	suspects uint64 // the variables of the first operation that may not be finite
}

// find reports whether the box holds a pole, and if so leaves it shrunk to that.
func (s *search) find() bool {
	if s.budget < 0 || !s.matters(s.lo, s.hi) {
		return false
	}
	s.suspects = 0
	s.enclose(s.root)
	if s.suspects == 0 {
		return false
	}
	side, middle := s.split()
	if side < 0 {
		return true
	}
	s.halvings[side]++
	for _, end := range []*float64{&s.hi[side], &s.lo[side]} {
		old := *end
		*end = middle
		if s.find() {
			return true
		}
		*end = old
	}
	s.halvings[side]--
	return false
}

// split chooses the suspect side that has been halved least, or -1 if none can be.
func (s *search) split() (side int, middle float64) {
	side = -1
	for _, i := range members(s.suspects) {
		m := s.lo[i] + (s.hi[i]-s.lo[i])/2
		if s.lo[i] < m && m < s.hi[i] && s.halvings[i] < maxHalvings && (side < 0 || s.halvings[i] < s.halvings[side]) {
			side, middle = i, m
		}
	}
	return side, middle
}

// An interval holds every value that an expression takes in a box.
type interval struct{ lo, hi float64 }

var unbounded = interval{math.Inf(-1), math.Inf(1)}

func hull(values ...float64) interval { return interval{slices.Min(values), slices.Max(values)} }

func (a interval) holdsZero() bool { return a.lo <= 0 && 0 <= a.hi }

// enclose returns the interval of n over the box.
func (s *search) enclose(n *node) interval {
	s.budget--
	var r interval
	switch {
	case n.op == opNumber:
		return interval{n.value, n.value}
	case n.op == opVariable:
		return interval{s.lo[n.index], s.hi[n.index]}
	case n.op == opIf:
		return s.encloseIf(n)
	case len(n.args) == 1:
		r = encloseUnary(n.op, s.enclose(n.args[0]))
	default:
		r = encloseBinary(n.op, s.enclose(n.args[0]), s.enclose(n.args[1]))
	}
	if s.suspects == 0 && !(math.Abs(r.lo) <= math.MaxFloat64 && math.Abs(r.hi) <= math.MaxFloat64) {
		s.suspects = n.uses
	}
	return r
}

func (s *search) encloseIf(n *node) interval {
	switch condition := s.enclose(n.args[0]); {
	case !condition.holdsZero():
		return s.enclose(n.args[1])
	case condition.lo == condition.hi:
		return s.enclose(n.args[2])
	}
	a, b := s.enclose(n.args[1]), s.enclose(n.args[2])
	if s.suspects != 0 {
		s.suspects |= n.args[0].uses // the condition may be what guards the branch
	}
	return hull(a.lo, a.hi, b.lo, b.hi)
}

func encloseUnary(o op, a interval) interval {
	f := operations[o].unary
	ends := hull(f(a.lo), f(a.hi))
	// passes reports whether a holds a point phase + k·period.
	passes := func(phase, period float64) bool {
		return math.Ceil((a.lo-phase)/period) <= math.Floor((a.hi-phase)/period)
	}
	switch o {
	case opAbs, opNot:
		if a.holdsZero() {
			return hull(ends.lo, ends.hi, f(0))
		}
	case opTan:
		if passes(math.Pi/2, math.Pi) {
			return unbounded
		}
	case opSin, opCos:
		peak := numeric.Indicator(o == opSin) * math.Pi / 2
		if passes(peak, 2*math.Pi) {
			ends.hi = 1
		}
		if passes(peak+math.Pi, 2*math.Pi) {
			ends.lo = -1
		}
	}
	return ends
}

func encloseBinary(o op, a, b interval) interval {
	f := operations[o].binary
	corners := hull(f(a.lo, b.lo), f(a.lo, b.hi), f(a.hi, b.lo), f(a.hi, b.hi))
	switch {
	case (o == opDiv || o == opMod) && b.holdsZero(), o == opPow && a.lo < 0 && b.lo != b.hi:
		return unbounded
	case o == opPow && a.holdsZero():
		return hull(corners.lo, corners.hi, f(0, b.lo), f(0, b.hi))
	case o == opMod:
		if turns := encloseBinary(opDiv, a, b); math.Floor(turns.lo) != math.Floor(turns.hi) {
			return hull(0, b.lo, b.hi)
		}
	case o == opEqual && a.lo <= b.hi && b.lo <= a.hi:
		return interval{corners.lo, 1}
	case o == opAnd && (a.holdsZero() || b.holdsZero()), o == opOr && a.holdsZero() && b.holdsZero():
		return interval{0, corners.hi}
	}
	return corners
}
