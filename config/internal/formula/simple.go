package formula

// Most gains, batches, scales and costs are k, k·x or k/x. These may run once a
// job, so each gets a single closure.

// simple reports whether n is k times a variable to the power 0, 1 or −1.
func simple(n *node) (k float64, power int, ok bool) {
	switch {
	case n.op == opNumber:
		return n.value, 0, true
	case n.op == opVariable:
		return 1, 1, true
	case len(n.args) != 2 || n.args[0].op != opNumber || n.args[1].op != opVariable:
		return 0, 0, false
	case n.op == opMul:
		return n.args[0].value, 1, true
	default:
		return n.args[0].value, -1, n.op == opDiv
	}
}

// simpleScalar returns a quicker form of general, the code of n, if there is one.
func simpleScalar(n *node, general func(float64) float64) func(float64) float64 {
	switch k, power, ok := simple(n); {
	case ok && power == 1:
		return func(x float64) float64 { return k * x }
	case ok && power == -1:
		return func(x float64) float64 { return k / x }
	}
	return general
}

// simpleFunc is [simpleScalar] with a gradient, when there is one parameter.
func simpleFunc(n *node, general func(x, grad []float64) float64) func(x, grad []float64) float64 {
	k, power, ok := simple(n)
	if !ok || power == 0 {
		return general
	}
	return func(x, grad []float64) float64 {
		switch {
		case len(x) != 1 || len(grad) != 1:
			return general(x, grad)
		case power == 1:
			grad[0] = k
			return k * x[0]
		default:
			grad[0] = -k / (x[0] * x[0])
			return k / x[0]
		}
	}
}
