package formula

import "math"

// derive returns ∂n/∂xᵢ. Every rule uses the derivative of each argument once,
// and shares the argument itself, so the result has a few nodes for each of n's.
func derive(n *node, i int) *node {
	switch {
	case n.uses>>i&1 == 0:
		return number(0)
	case n.op == opVariable:
		return number(1)
	case n.op == opIf:
		return either(n.args[0], derive(n.args[1], i), derive(n.args[2], i))
	case len(n.args) == 1:
		return deriveUnary(n, n.args[0], derive(n.args[0], i))
	}
	return deriveBinary(n, n.args[0], n.args[1], derive(n.args[0], i), derive(n.args[1], i))
}

func deriveUnary(n, a, da *node) *node {
	switch n.op {
	case opNeg:
		return negative(da)
	case opSqrt:
		return chained(quotient(number(0.5), n), da)
	case opExp:
		return product(n, da)
	case opLog:
		return quotient(da, a)
	case opLog2:
		return quotient(da, product(number(math.Ln2), a))
	case opLog10:
		return quotient(da, product(number(math.Ln10), a))
	case opAbs:
		return product(either(apply(opLess, a, number(0)), number(-1), number(1)), da)
	case opSin:
		return product(apply(opCos, a), da)
	case opCos:
		return product(apply(opSin, a), negative(da))
	case opTan:
		return product(sum(number(1), power(n, number(2))), da)
	case opTanh:
		return product(difference(number(1), power(n, number(2))), da)
	}
	return number(0) // a step function
}

func deriveBinary(n, a, b, da, db *node) *node {
	switch n.op {
	case opAdd:
		return sum(da, db)
	case opSub:
		return difference(da, db)
	case opMul:
		return sum(product(da, b), product(a, db))
	case opDiv:
		return sum(quotient(da, b), quotient(product(negative(a), db), power(b, number(2))))
	case opPow: // b·aᵇ⁻¹·a′ + ln a·aᵇ·b′
		return sum(
			chained(product(b, power(a, difference(b, number(1)))), da),
			chained(chained(apply(opLog, a), n), db))
	case opMod:
		return difference(da, product(apply(opFloor, quotient(a, b)), db))
	case opMin:
		return either(apply(opAtMost, a, b), da, db)
	case opMax:
		return either(apply(opAtMost, b, a), da, db)
	}
	return number(0) // a condition
}

// What follows builds nodes as apply does, but leaves out zeros and ones.

func negative(a *node) *node {
	switch {
	case a.is(0):
		return a
	case a.op == opNeg:
		return a.args[0]
	}
	return apply(opNeg, a)
}

func sum(a, b *node) *node {
	switch {
	case a.is(0):
		return b
	case b.is(0):
		return a
	}
	return apply(opAdd, a, b)
}

func difference(a, b *node) *node {
	if a.is(0) || b.is(0) {
		return sum(a, negative(b))
	}
	return apply(opSub, a, b)
}

func product(a, b *node) *node {
	switch {
	case a.is(0) || b.is(1):
		return a
	case b.is(0) || a.is(1):
		return b
	}
	return apply(opMul, a, b)
}

func chained(outer, inner *node) *node {
	if outer.is(0) || inner.op == opNumber {
		return product(outer, inner)
	}
	return apply(opChain, outer, inner)
}

func quotient(a, b *node) *node {
	if a.is(0) || b.is(1) {
		return a
	}
	return apply(opDiv, a, b)
}

func power(a, b *node) *node {
	switch {
	case b.is(0):
		return number(1)
	case b.is(1):
		return a
	}
	return apply(opPow, a, b)
}

func either(condition, a, b *node) *node {
	if a.op == opNumber && b.is(a.value) {
		return a
	}
	return apply(opIf, condition, a, b)
}
