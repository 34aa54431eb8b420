// Package document reads a TOML file into a tree that knows where each key was
// set, lays overrides on it, and hands out typed values. Every error is an
// [input.Error] of one line.
package document

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/BurntSushi/toml"

	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/present"
)

// The limits of a document.
const (
	MaxSize    = 1 << 20 // bytes, as UTF-8
	MaxNesting = 16      // brackets inside one another, and parts of a dotted key
	MaxItems   = 4096    // keys of one table, or elements of one list
)

// Document is a TOML file with its overrides. Reading a value of it never
// fails: the document keeps the first fault, for [Document.Err].
type Document struct {
	file    string
	variant string // the name of the variant that was laid on it, if any
	root    *node
	err     error
}

// A layer says what set a key. Later layers override earlier ones.
type layer int

const (
	layerFile layer = iota
	layerVariant
	layerSet
)

// A node is a table, a list or a scalar.
type node struct {
	kind   kind
	key    string  // in its table
	items  []*node // of a table, in the file's order, or of a list
	scalar any     // as the TOML decoder gives it
	typed  string  // a scalar from --set, as it was typed
	layer  layer
	line   int
	order  int // the place in the file, also within a line
}

type kind int

const (
	kindScalar kind = iota
	kindTable
	kindList
)

// Read parses TOML in any usual encoding and with any line ends. File names it in errors.
func Read(file string, r io.Reader) (*Document, error) {
	data, err := io.ReadAll(io.LimitReader(input.Decode(r), MaxSize+1))
	if err != nil {
		return nil, errorf(file, "cannot be read: %v", err)
	}
	if len(data) > MaxSize {
		return nil, errorf(file, "is larger than the limit of %d MiB: is it a log, and not its configuration?", MaxSize>>20)
	}
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	root, fault := parse(string(bytes.TrimSuffix(data, []byte("\x1a")))) // DOS ends a file so
	if fault != nil {
		return nil, errorf(fmt.Sprintf("%s:%d", file, fault.line), "%s", fault.message)
	}
	return &Document{file: file, root: root}, nil
}

func parse(text string) (*node, *syntaxFault) {
	tokens := scan(text)
	if fault := checkNesting(tokens); fault != nil {
		return nil, fault
	}
	var decoded map[string]any
	if _, err := toml.Decode(text, &decoded); err != nil {
		return nil, explain(text, err)
	}
	root := build(decoded)
	locate(root, tokens)
	var fault *syntaxFault
	root.walk(func(n *node) {
		if fault == nil && len(n.items) > MaxItems {
			fault = &syntaxFault{n.items[MaxItems].line, fmt.Sprintf("a table or list has more than %d entries: remove some", MaxItems)}
		}
	})
	return root, fault
}

func build(decoded any) *node {
	n := &node{kind: kindList}
	switch decoded := decoded.(type) {
	case map[string]any:
		n.kind = kindTable
		for key, value := range decoded {
			item := build(value)
			item.key = key
			n.items = append(n.items, item)
		}
	case []map[string]any:
		n.items = present.Each(decoded, func(table map[string]any) *node { return build(table) })
	case []any:
		n.items = present.Each(decoded, build)
	default:
		n.kind, n.scalar = kindScalar, decoded
	}
	return n
}

// Clone returns a copy that can be changed on its own.
func (d *Document) Clone() *Document {
	clone := *d
	clone.root = d.root.clone()
	return &clone
}

func (n *node) clone() *node {
	clone := *n
	clone.items = present.Each(n.items, (*node).clone)
	return &clone
}

// walk visits n and everything in it.
func (n *node) walk(visit func(*node)) {
	visit(n)
	for _, item := range n.items {
		item.walk(visit)
	}
}

// field returns the value of a table's key. It returns nil if n is no table or lacks the key.
func (n *node) field(key string) *node {
	if n == nil || n.kind != kindTable {
		return nil
	}
	if i := slices.IndexFunc(n.items, func(item *node) bool { return item.key == key }); i >= 0 {
		return n.items[i]
	}
	return nil
}

// Root returns the top table.
func (d *Document) Root() Value { return Value{doc: d, node: d.root} }

// Err returns the first fault that was found in a value.
func (d *Document) Err() error { return d.err }

// userinfo matches the name and password in a URL.
var userinfo = regexp.MustCompile(`://\S*@`)

// errorf returns an error that is one line and holds no password, whatever it quotes.
func errorf(place, format string, args ...any) error {
	return input.Errorf(tidy(place), "%s", tidy(fmt.Sprintf(format, args...)))
}

func tidy(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, userinfo.ReplaceAllString(text, "://…@"))
}
