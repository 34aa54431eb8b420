package document

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"
)

// The TOML decoder tells neither the line of a key nor, within arrays of
// tables, which element a key is from. So this file follows the outline of the
// text once more. It judges nothing: the decoder has accepted the text.

type token struct {
	text string
	line int
}

var tokenPattern = regexp.MustCompile(strings.Join([]string{
	`"""(?s:\\.|[^\\])*?"{3,5}`, `'''(?s:.)*?'{3,5}`, // strings of several lines
	`"(?:\\.|[^"\\\n])*"?`, `'[^'\n]*'?`,
	`#.*`,
	`[\[\]{},.=\n]`,
	`[^\[\]{},.=\s#"']+`,
}, "|"))

// scan splits text into strings, words, punctuation and line ends.
func scan(text string) []token {
	var tokens []token
	line := 1
	for _, t := range tokenPattern.FindAllString(text, -1) {
		if t[0] != '#' {
			tokens = append(tokens, token{t, line})
		}
		line += strings.Count(t, "\n")
	}
	return tokens
}

// checkNesting refuses what would take the decoder quadratic time.
func checkNesting(tokens []token) *syntaxFault {
	depth, dots := 0, 0
	for _, t := range tokens {
		switch t.text {
		case "[", "{":
			depth++
		case "]", "}":
			depth = max(depth-1, 0)
		case ".":
			dots++
		case ",", "=", "\n":
			dots = 0
		}
		if depth > MaxNesting || dots >= MaxNesting {
			return &syntaxFault{t.line, fmt.Sprintf("this is nested more than %d deep, and no key is: see docs/configuration.md", MaxNesting)}
		}
	}
	return nil
}

type locator struct {
	tokens []token
	next   int
	opened map[*node]int // by array of tables, the elements so far
	fields map[fieldOf]*node
}

type fieldOf struct {
	table *node
	key   string
}

// locate gives each node its line, and puts the keys of each table in the text's order.
func locate(root *node, tokens []token) {
	l := locator{tokens: tokens, opened: map[*node]int{}, fields: map[fieldOf]*node{}}
	root.walk(func(n *node) {
		for _, item := range n.items {
			l.fields[fieldOf{n, item.key}] = item
		}
	})
	for table := root; l.peek() != ""; {
		switch {
		case l.accept("\n"):
		case l.accept("["):
			table = l.header(root)
		default:
			l.pair(table)
		}
	}
	root.walk(func(n *node) {
		if n.kind == kindTable {
			slices.SortFunc(n.items, func(a, b *node) int {
				return cmp.Or(a.order-b.order, strings.Compare(a.key, b.key))
			})
		}
	})
}

func (l *locator) peek() string {
	if l.next >= len(l.tokens) {
		return ""
	}
	return l.tokens[l.next].text
}

func (l *locator) accept(text string) bool {
	if l.peek() != text {
		return false
	}
	l.next++
	return true
}

// mark notes that n, unless it was met before, begins at the next token.
func (l *locator) mark(n *node) *node {
	if n != nil && n.line == 0 && l.next < len(l.tokens) {
		n.line, n.order = l.tokens[l.next].line, l.next
	}
	return n
}

// element returns the ith item of a list, or nil.
func element(list *node, i int) *node {
	if list == nil || list.kind != kindList || i < 0 || i >= len(list.items) {
		return nil
	}
	return list.items[i]
}

// key follows a dotted key down from a table.
func (l *locator) key(n *node) *node {
	for {
		if n != nil && n.kind == kindList {
			n = element(n, l.opened[n]-1)
		}
		n = l.mark(l.fields[fieldOf{n, unquote(l.peek())}])
		l.next++
		if !l.accept(".") {
			return n
		}
	}
}

func (l *locator) header(root *node) *node {
	array := l.accept("[")
	n := l.key(root)
	if array {
		l.opened[n]++
		n = l.mark(element(n, l.opened[n]-1))
		l.accept("]")
	}
	l.accept("]")
	return n
}

func (l *locator) pair(table *node) {
	n := l.key(table)
	l.accept("=")
	l.value(n)
}

func (l *locator) value(n *node) {
	switch {
	case l.accept("{"):
		for l.more("}") {
			l.pair(n)
		}
	case l.accept("["):
		for i := 0; l.more("]"); i++ {
			l.value(l.mark(element(n, i)))
		}
	default:
		for l.next++; !slices.Contains([]string{"", "\n", ",", "]", "}"}, l.peek()); {
			l.next++
		}
	}
}

// more moves to the next item, or else past the closing bracket.
func (l *locator) more(closing string) bool {
	for l.peek() == "," || l.peek() == "\n" {
		l.next++
	}
	return l.peek() != "" && !l.accept(closing)
}

// unquote returns the key that a token spells.
func unquote(text string) string {
	if !strings.ContainsAny(text, `"'`) {
		return text
	}
	var decoded struct{ Key string }
	if _, err := toml.Decode("key = "+text, &decoded); err != nil {
		return text
	}
	return decoded.Key
}
