package formula

import (
	"math"

	"github.com/thetad/thetad/internal/base/numeric"
)

type op uint8

const (
	opNumber op = iota
	opVariable
	opIf // args[0] ? args[1] : args[2]

	opNeg
	opNot
	opSqrt
	opExp
	opLog
	opLog2
	opLog10
	opAbs
	opFloor
	opCeil
	opRound
	opSin
	opCos
	opTan
	opTanh

	opAdd
	opSub
	opMul
	opDiv
	opPow
	opMod
	opMin
	opMax
	opLess
	opAtMost
	opEqual
	opAnd
	opOr
	opChain // a product that is 0 if its second factor is, be the first what it may
)

// operations gives each operation its spelling and its meaning.
var operations = [...]struct {
	name   string
	bind   int // 0 if it is written as a function
	unary  func(a float64) float64
	binary func(a, b float64) float64
}{
	opIf:    {bind: bindIf},
	opNeg:   {name: "-", bind: bindSign, unary: func(a float64) float64 { return -a }},
	opNot:   {name: "!", bind: bindNot, unary: func(a float64) float64 { return numeric.Indicator(a == 0) }},
	opSqrt:  {name: "sqrt", unary: math.Sqrt},
	opExp:   {name: "exp", unary: math.Exp},
	opLog:   {name: "log", unary: math.Log},
	opLog2:  {name: "log2", unary: math.Log2},
	opLog10: {name: "log10", unary: math.Log10},
	opAbs:   {name: "abs", unary: math.Abs},
	opFloor: {name: "floor", unary: math.Floor},
	opCeil:  {name: "ceil", unary: math.Ceil},
	opRound: {name: "round", unary: math.Round},
	opSin:   {name: "sin", unary: math.Sin},
	opCos:   {name: "cos", unary: math.Cos},
	opTan:   {name: "tan", unary: math.Tan},
	opTanh:  {name: "tanh", unary: math.Tanh},

	opAdd:    {name: "+", bind: bindSum, binary: func(a, b float64) float64 { return a + b }},
	opSub:    {name: "-", bind: bindSum, binary: func(a, b float64) float64 { return a - b }},
	opMul:    {name: "*", bind: bindProduct, binary: func(a, b float64) float64 { return a * b }},
	opDiv:    {name: "/", bind: bindProduct, binary: func(a, b float64) float64 { return a / b }},
	opPow:    {name: "^", bind: bindPower, binary: math.Pow},
	opMod:    {name: "mod", binary: modulo},
	opMin:    {name: "min", binary: func(a, b float64) float64 { return min(a, b) }},
	opMax:    {name: "max", binary: func(a, b float64) float64 { return max(a, b) }},
	opLess:   {name: "<", bind: bindCompare, binary: func(a, b float64) float64 { return numeric.Indicator(a < b) }},
	opAtMost: {name: "<=", bind: bindCompare, binary: func(a, b float64) float64 { return numeric.Indicator(a <= b) }},
	opEqual:  {name: "==", bind: bindCompare, binary: func(a, b float64) float64 { return numeric.Indicator(a == b) }},
	opAnd:    {name: "&&", bind: bindAnd, binary: func(a, b float64) float64 { return numeric.Indicator(a != 0 && b != 0) }},
	opOr:     {name: "||", bind: bindOr, binary: func(a, b float64) float64 { return numeric.Indicator(a != 0 || b != 0) }},
	opChain:  {name: "*", binary: chain},
}

// modulo has the sign of b, so that it is periodic across a = 0.
func modulo(a, b float64) float64 {
	r := math.FMA(-b, math.Floor(a/b), a)
	if r*b < 0 { // a/b was rounded up to a whole number
		r += b
	}
	return r
}

func chain(outer, inner float64) float64 {
	if inner == 0 {
		return 0
	}
	return outer * inner
}

// A node is an immutable expression. Derivatives share nodes with their formula.
type node struct {
	op    op
	args  []*node
	value float64 // of a number
	index int     // of a variable
	uses  uint64  // the set of variables below
}

func number(x float64) *node { return &node{op: opNumber, value: x} }

func variable(i int) *node { return &node{op: opVariable, index: i, uses: 1 << i} }

func (n *node) is(x float64) bool { return n.op == opNumber && n.value == x }

// apply returns the node of an operation, or its value if that is constant.
func apply(o op, args ...*node) *node {
	n := &node{op: o, args: args}
	for _, a := range args {
		n.uses |= a.uses
	}
	switch {
	case o == opIf && args[0].is(0):
		return args[2]
	case o == opIf && args[0].op == opNumber:
		return args[1]
	case n.uses != 0:
		return n
	case len(args) == 1:
		return number(operations[o].unary(args[0].value))
	}
	return number(operations[o].binary(args[0].value, args[1].value))
}
