package formula

import "math"

// code evaluates a node, given the variables in the form X.
type code[X float64 | []float64] = func(X) float64

// A compiler turns nodes into closures. A node that is shared is compiled once.
type compiler[X float64 | []float64] struct {
	variable func(i int) code[X]
	done     map[*node]code[X]
}

func newCompiler[X float64 | []float64](variable func(i int) code[X]) *compiler[X] {
	return &compiler[X]{variable: variable, done: map[*node]code[X]{}}
}

func (c *compiler[X]) compile(n *node) code[X] {
	if c.done[n] == nil {
		c.done[n] = c.build(n)
	}
	return c.done[n]
}

func (c *compiler[X]) build(n *node) code[X] {
	switch n.op {
	case opNumber:
		k := n.value
		return func(X) float64 { return k }
	case opVariable:
		return c.variable(n.index)
	case opIf:
		condition, a, b := c.compile(n.args[0]), c.compile(n.args[1]), c.compile(n.args[2])
		return func(x X) float64 {
			if condition(x) != 0 {
				return a(x)
			}
			return b(x)
		}
	}
	if len(n.args) == 1 {
		f, a := operations[n.op].unary, c.compile(n.args[0])
		return func(x X) float64 { return f(a(x)) }
	}
	switch a, b := n.args[0], n.args[1]; {
	case a.op == opNumber:
		return numberFirst(n.op, a.value, c.compile(b))
	case b.op == opNumber:
		return numberSecond(n.op, c.compile(a), b.value)
	default:
		return binary(n.op, c.compile(a), c.compile(b))
	}
}

func binary[X float64 | []float64](o op, a, b code[X]) code[X] {
	switch o {
	case opAdd:
		return func(x X) float64 { return a(x) + b(x) }
	case opSub:
		return func(x X) float64 { return a(x) - b(x) }
	case opMul:
		return func(x X) float64 { return a(x) * b(x) }
	case opDiv:
		return func(x X) float64 { return a(x) / b(x) }
	}
	f := operations[o].binary
	return func(x X) float64 { return f(a(x), b(x)) }
}

func numberFirst[X float64 | []float64](o op, k float64, b code[X]) code[X] {
	switch o {
	case opAdd:
		return func(x X) float64 { return k + b(x) }
	case opSub:
		return func(x X) float64 { return k - b(x) }
	case opMul:
		return func(x X) float64 { return k * b(x) }
	case opDiv:
		return func(x X) float64 { return k / b(x) }
	}
	f := operations[o].binary
	return func(x X) float64 { return f(k, b(x)) }
}

func numberSecond[X float64 | []float64](o op, a code[X], k float64) code[X] {
	if o == opPow {
		return fixedPower(a, k)
	}
	f := operations[o].binary
	return func(x X) float64 { return f(a(x), k) }
}

// fixedPower spares the common exponents a call of [math.Pow], which is slow.
func fixedPower[X float64 | []float64](a code[X], k float64) code[X] {
	switch k {
	case 1:
		return a
	case 2:
		return func(x X) float64 { v := a(x); return v * v }
	case 3:
		return func(x X) float64 { v := a(x); return v * v * v }
	case 0.5:
		return func(x X) float64 { return math.Sqrt(a(x)) }
	case 1.5:
		return func(x X) float64 { v := a(x); return v * math.Sqrt(v) }
	case -0.5, -1, -1.5, -2, -3:
		return numberFirst(opDiv, 1, fixedPower(a, -k))
	}
	return func(x X) float64 { return math.Pow(a(x), k) }
}
