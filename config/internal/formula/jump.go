package formula

import (
	"math"
	"slices"
)

const (
	jumpCells = 64   // parts of the range that are searched apart: in a longer one, a bend could hide a jump
	leastJump = 1e-6 // relative to the formula's values: less is rounding, in the formula or in its constants
)

// Jumps reports whether the formula jumps as variable i goes from lo to hi, with the
// others as at one of the points. Its derivative cannot show that. A condition whose
// branches meet is a kink, and no jump.
//
// In each cell it follows the half whose change the slope explains less, until the
// ends all but touch. Whatever difference they then have is a jump.
func (f *Formula) Jumps(i int, lo, hi float64, points [][]float64) bool {
	if !f.root.mayJump(i) {
		return false
	}
	compiled := f.Func()
	for _, point := range points {
		x, grad := slices.Clone(point), make([]float64, len(point))
		at := func(xi float64) tangent {
			x[i] = xi
			value := compiled(x, grad)
			return tangent{xi, value, grad[i]}
		}
		for cell := range jumpCells {
			a, b := at(lo+(hi-lo)*float64(cell)/jumpCells), at(lo+(hi-lo)*float64(cell+1)/jumpCells)
			scale := max(math.Abs(a.value), math.Abs(b.value))
			for range 40 { // halvings: more would run out of digits
				middle := at((a.x + b.x) / 2)
				if unexplained(a, middle) > unexplained(middle, b) {
					b = middle
				} else {
					a = middle
				}
			}
			if unexplained(a, b) > leastJump*max(scale, math.Abs(a.value)) {
				return true
			}
		}
	}
	return false
}

// A tangent is a formula's value and slope at x.
type tangent struct{ x, value, slope float64 }

// unexplained returns how much of the change from a to b the trapezoid rule misses.
func unexplained(a, b tangent) float64 {
	return math.Abs(b.value - a.value - (b.x-a.x)*(a.slope+b.slope)/2)
}

// mayJump reports whether variable i reaches an operation that is not continuous.
func (n *node) mayJump(i int) bool {
	if n.uses>>i&1 == 0 {
		return false
	}
	switch n.op {
	case opIf, opNot, opFloor, opCeil, opRound, opMod, opLess, opAtMost, opEqual, opAnd, opOr:
		return true
	default:
		return slices.ContainsFunc(n.args, func(arg *node) bool { return arg.mayJump(i) })
	}
}
