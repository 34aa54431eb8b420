package formula

import (
	"cmp"
	"math"
	"strconv"
	"strings"
)

// String spells the formula in one way, whatever its spaces, spare parentheses
// and synonyms were, and with its constants folded.
func (f *Formula) String() string {
	p := printer{names: f.names}
	p.print(f.root, 0)
	return p.String()
}

// How tightly each form binds.
const (
	bindIf = iota + 1
	bindOr
	bindAnd
	bindCompare
	bindSum
	bindNot
	bindProduct
	bindSign
	bindPower
	bindAtom
)

func binding(n *node) int {
	if n.op == opNumber && math.Signbit(n.value) {
		return bindSign
	}
	return cmp.Or(operations[n.op].bind, bindAtom)
}

type printer struct {
	strings.Builder
	names []string
}

// print writes n, in parentheses if it binds less tightly than least.
func (p *printer) print(n *node, least int) {
	bind, name := binding(n), operations[n.op].name
	if bind < least {
		p.WriteByte('(')
		defer p.WriteByte(')')
	}
	switch {
	case n.op == opNumber:
		p.WriteString(strconv.FormatFloat(n.value, 'g', -1, 64))
	case n.op == opVariable:
		p.WriteString(p.names[n.index])
	case n.op == opIf:
		p.infix(n.args[0], bindOr, " ? ", n.args[1], bindOr)
		p.WriteString(" : ")
		p.print(n.args[2], bindIf)
	case bind == bindAtom:
		p.WriteString(name + "(")
		if len(n.args) == 1 {
			p.print(n.args[0], bindIf)
		} else {
			p.infix(n.args[0], bindIf, ", ", n.args[1], bindIf)
		}
		p.WriteByte(')')
	case len(n.args) == 1:
		p.WriteString(name)
		p.print(n.args[0], bindPower)
	case bind == bindPower:
		p.infix(n.args[0], bindAtom, name, n.args[1], bindPower)
	case bind == bindCompare:
		p.infix(n.args[0], bindSum, " "+name+" ", n.args[1], bindSum)
	default:
		p.infix(n.args[0], bind, " "+name+" ", n.args[1], bind+1)
	}
}

func (p *printer) infix(a *node, bindA int, between string, b *node, bindB int) {
	p.print(a, bindA)
	p.WriteString(between)
	p.print(b, bindB)
}
