// Package formula compiles arithmetic formulas to closures with exact
// derivatives. The closures do not allocate, and are safe for concurrent use.
package formula

import (
	"math/bits"
)

// The limits of a formula.
const (
	MaxLength    = 16384 // bytes
	MaxDepth     = 256   // operations inside one another; a sum of k terms is k deep
	MaxTerms     = 4096  // numbers, names and operations
	MaxVariables = 64
)

// Formula is a parsed formula in some variables.
type Formula struct {
	root  *node
	names []string
}

// Number returns the formula whose value is always x.
func Number(x float64) *Formula { return &Formula{root: number(x)} }

// Variable returns the formula that is its only variable.
func Variable(name string) *Formula { return &Formula{root: variable(0), names: []string{name}} }

// Constant returns the value of a formula that uses no variable.
func (f *Formula) Constant() (value float64, ok bool) { return f.root.value, f.root.op == opNumber }

// Is reports whether the formula is the constant x.
func (f *Formula) Is(x float64) bool { return f.root.is(x) }

// Uses reports whether the formula holds variable i.
func (f *Formula) Uses(i int) bool { return f.root.uses>>i&1 == 1 }

// Variables returns the indexes of the variables that the formula holds.
func (f *Formula) Variables() []int { return members(f.root.uses) }

// Remainder returns (1 − Σ taken) / parts.
func Remainder(taken []*Formula, parts int) *Formula {
	rest := Number(1)
	for _, f := range taken {
		rest.root = apply(opSub, rest.root, f.root)
		if f.names != nil {
			rest.names = f.names
		}
	}
	if parts > 1 {
		rest.root = apply(opDiv, rest.root, number(float64(parts)))
	}
	return rest
}

// Scalar compiles a formula in one variable.
func (f *Formula) Scalar() func(float64) float64 {
	c := newCompiler(func(int) code[float64] {
		return func(x float64) float64 { return x }
	})
	return simpleScalar(f.root, c.compile(f.root))
}

// Func compiles the formula to a function that returns its value at x and,
// unless grad is nil, stores its gradient there. Where the formula has a kink
// or a jump, that is the gradient of one of the sides.
func (f *Formula) Func() func(x, grad []float64) float64 {
	c := newCompiler(func(i int) code[[]float64] {
		return func(x []float64) float64 { return x[i] }
	})
	value := c.compile(f.root)

	// Partial derivatives that are constant cost a copy, not a call.
	type partial struct {
		index int
		code  code[[]float64]
	}
	var varying []partial
	fixed := make([]float64, MaxVariables)
	for _, i := range f.Variables() {
		if d := derive(f.root, i); d.op == opNumber {
			fixed[i] = d.value
		} else {
			varying = append(varying, partial{i, c.compile(d)})
		}
	}

	return simpleFunc(f.root, func(x, grad []float64) float64 {
		switch len(grad) {
		case 0:
			return value(x)
		case 1:
			grad[0] = fixed[0]
		default:
			copy(grad, fixed)
		}
		for _, p := range varying {
			grad[p.index] = p.code(x)
		}
		return value(x)
	})
}

// members returns the positions of the bits that are set.
func members(set uint64) []int {
	var indexes []int
	for ; set != 0; set &= set - 1 {
		indexes = append(indexes, bits.TrailingZeros64(set))
	}
	return indexes
}
