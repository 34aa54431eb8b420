package formula

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/parser"

	"github.com/thetad/thetad/internal/base/input"
)

var (
	constants = map[string]float64{"pi": math.Pi, "e": math.E}

	functions = map[string]op{
		"sqrt": opSqrt, "exp": opExp, "log": opLog, "ln": opLog, "log2": opLog2, "log10": opLog10,
		"abs": opAbs, "floor": opFloor, "ceil": opCeil, "round": opRound,
		"sin": opSin, "cos": opCos, "tan": opTan, "tanh": opTanh,
		"min": opMin, "max": opMax, "pow": opPow, "mod": opMod,
	}

	operators = map[string]op{
		"+": opAdd, "-": opSub, "*": opMul, "/": opDiv, "^": opPow, "**": opPow, "%": opMod,
		"<": opLess, "<=": opAtMost, "==": opEqual, "&&": opAnd, "and": opAnd, "||": opOr, "or": opOr,
	}
)

// Reserved reports whether name is a word of the syntax, which no variable can
// be called. The names of functions and constants are not reserved.
func Reserved(name string) bool {
	tree, err := parser.Parse(name)
	if err != nil {
		return true
	}
	_, ok := tree.Node.(*ast.IdentifierNode)
	return !ok
}

// Parse reads a formula in the named variables, of which there may be
// [MaxVariables]. Its error is one line.
func Parse(text string, variables ...string) (*Formula, error) {
	if err := screen(text); err != nil {
		return nil, err
	}
	tree, err := parser.Parse(text)
	if err != nil {
		return nil, explain(text, err)
	}
	t := translator{names: variables}
	root := t.translate(tree.Node)
	if t.err != nil {
		return nil, t.err
	}
	return &Formula{root: root, names: variables}, nil
}

// A translator turns the parser's tree into nodes. It keeps the first error,
// and after one returns placeholders.
type translator struct {
	names        []string
	depth, terms int
	err          error
}

func (t *translator) fail(err error) *node {
	if t.err == nil {
		t.err = err
	}
	return number(0)
}

func (t *translator) translate(n ast.Node) *node {
	t.terms++
	t.depth++
	defer func() { t.depth-- }()
	switch {
	case t.err != nil:
		return number(0)
	case t.depth > MaxDepth:
		return t.fail(errDeep)
	case t.terms > MaxTerms:
		return t.fail(fmt.Errorf("the formula has more than %d terms: simplify it", MaxTerms))
	}

	switch n := n.(type) {
	case *ast.IntegerNode:
		return number(float64(n.Value))
	case *ast.FloatNode:
		return number(n.Value)
	case *ast.IdentifierNode:
		return t.name(n.Value)
	case *ast.UnaryNode:
		return unary(n.Operator, t.translate(n.Node))
	case *ast.BinaryNode:
		return t.operator(n.Operator, t.translate(n.Left), t.translate(n.Right))
	case *ast.ConditionalNode:
		return apply(opIf, t.translate(n.Cond), t.translate(n.Exp1), t.translate(n.Exp2))
	case *ast.BuiltinNode:
		return t.call(n.Name, n.Arguments)
	case *ast.CallNode:
		if callee, ok := n.Callee.(*ast.IdentifierNode); ok {
			return t.call(callee.Value, n.Arguments)
		}
	case *ast.MemberNode:
		return t.fail(errors.New("a formula has no fields or indexes: write a name alone"))
	}
	return t.fail(errors.New("this is not arithmetic: use numbers, names, + - * / ^, round parentheses and functions"))
}

func (t *translator) name(name string) *node {
	if i := slices.Index(t.names, name); i >= 0 {
		return variable(i)
	}
	if value, ok := constants[name]; ok {
		return number(value)
	}
	if _, ok := functions[name]; ok {
		return t.fail(fmt.Errorf("%s is a function: write %[1]s(…)", name))
	}
	if near := input.Nearest(name, append(slices.Clip(t.names), "pi")); near != "" {
		return t.fail(fmt.Errorf("unknown name %q: did you mean %q?", name, near))
	}
	if len(t.names) == 0 {
		return t.fail(fmt.Errorf("unknown name %q: use only numbers here", name))
	}
	return t.fail(fmt.Errorf("unknown name %q: this formula may use %s", name, strings.Join(t.names, ", ")))
}

func unary(operator string, a *node) *node {
	switch operator {
	case "+":
		return a
	case "-":
		return apply(opNeg, a)
	}
	return apply(opNot, a)
}

func (t *translator) operator(operator string, a, b *node) *node {
	switch operator {
	case ">":
		return apply(opLess, b, a)
	case ">=":
		return apply(opAtMost, b, a)
	case "!=":
		return apply(opNot, apply(opEqual, a, b))
	}
	o, ok := operators[operator]
	if !ok {
		return t.fail(fmt.Errorf("%q is not an operator of formulas: use + - * / ^ %% or a comparison", operator))
	}
	return apply(o, a, b)
}

func (t *translator) call(name string, arguments []ast.Node) *node {
	o, ok := functions[name]
	if !ok {
		return t.fail(t.unknownFunction(name))
	}
	switch n := len(arguments); {
	case operations[o].unary != nil && n != 1:
		return t.fail(fmt.Errorf("%s takes one argument, not %d (a decimal takes a point, not a comma)", name, n))
	case (o == opPow || o == opMod) && n != 2:
		return t.fail(fmt.Errorf("%s takes two arguments, not %d", name, n))
	case (o == opMin || o == opMax) && n < 2:
		return t.fail(fmt.Errorf("%s takes two arguments or more, not %d", name, n))
	case n == 1:
		return apply(o, t.translate(arguments[0]))
	}
	// Each further argument puts the first one a level deeper.
	t.depth += len(arguments) - 2
	defer func() { t.depth -= len(arguments) - 2 }()
	result := t.translate(arguments[0])
	for _, argument := range arguments[1:] {
		result = apply(o, result, t.translate(argument))
	}
	return result
}

func (t *translator) unknownFunction(name string) error {
	if slices.Contains(t.names, name) {
		return fmt.Errorf("%s is not a function: to multiply, write %[1]s * (…)", name)
	}
	known := slices.Sorted(maps.Keys(functions))
	if near := input.Nearest(name, known); near != "" {
		return fmt.Errorf("unknown function %q: did you mean %q?", name, near)
	}
	return fmt.Errorf("unknown function %q: use %s", name, strings.Join(known, ", "))
}
