package document

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/thetad/thetad/internal/base/input"
)

// Value is a key of a document, be it set or not.
type Value struct {
	doc  *Document
	node *node // nil if the key is not set
	path string
	near *node // if it is not, the nearest table above it that is
}

// Get returns a key of a table, or the element of a list that has that name or index.
func (v Value) Get(key string) Value {
	if v.node != nil && v.node.kind == kindList {
		if i := v.node.element(key); i >= 0 {
			return v.item(i)
		}
	}
	return v.child(v.node.field(key), key)
}

// Find follows a dotted key.
func (v Value) Find(key string) Value {
	for _, part := range split(key) {
		v = v.Get(part)
	}
	return v
}

func (v Value) child(n *node, key string) Value {
	path := quoteKey(clip(key))
	if v.path != "" {
		path = v.path + "." + path
	}
	return Value{doc: v.doc, node: n, path: path, near: cmp.Or(v.node, v.near)}
}

func (v Value) item(i int) Value {
	n := v.node.items[i]
	if v.node.kind == kindTable {
		return v.child(n, n.key)
	}
	return v.child(n, cmp.Or(n.name(), strconv.Itoa(i)))
}

func (v Value) items() []Value {
	items := make([]Value, len(v.node.items))
	for i := range items {
		items[i] = v.item(i)
	}
	return items
}

// Fields returns the keys of a table in the file's order.
func (v Value) Fields() []Value {
	if !v.want(v.IsTable(), "a table") {
		return nil
	}
	return v.items()
}

// List returns the elements of a list.
func (v Value) List() []Value {
	if !v.want(v.IsList(), "a list in [ ]") {
		return nil
	}
	return v.items()
}

// IsSet reports whether the key has a value.
func (v Value) IsSet() bool { return v.node != nil }

// IsTable reports whether the value is a table.
func (v Value) IsTable() bool { return v.IsSet() && v.node.kind == kindTable }

// IsList reports whether the value is a list or an array of tables.
func (v Value) IsList() bool { return v.IsSet() && v.node.kind == kindList }

// Key returns the name of a key that is set, without those of its tables.
func (v Value) Key() string { return v.node.key }

// Path returns the dotted key.
func (v Value) Path() string { return v.path }

// Place says where the key is set, as in "mm1.toml:4: theta.service".
func (v Value) Place() string { return tidy(v.place(v.node)) }

func (v Value) place(n *node) string {
	file, variant, key := v.doc.file, "", v.path
	switch {
	case n != nil && n.layer == layerSet:
		file, key = "", "--set "+key
	case n != nil && n.line > 0:
		file += ":" + strconv.Itoa(n.line)
	}
	if v.doc.variant != "" {
		variant = "variant " + strconv.Quote(clip(v.doc.variant))
	}
	parts := slices.DeleteFunc([]string{file, variant, key}, func(part string) bool { return part == "" })
	return strings.Join(parts, ": ")
}

// Errorf returns an error at the key or, if that is not set, at the line of its table.
func (v Value) Errorf(format string, args ...any) error {
	n := v.node
	if n == nil && v.near != nil && v.near.layer != layerSet {
		n = v.near
	}
	return errorf(v.place(n), format, args...)
}

// Failf notes a fault in the value, unless the document has one already.
func (v Value) Failf(format string, args ...any) {
	if v.doc.err == nil {
		v.doc.err = v.Errorf(format, args...)
	}
}

// want reports whether the value is set and ok. If it is set and not ok, that is a fault.
func (v Value) want(ok bool, what string) bool {
	if v.IsSet() && !ok {
		v.Failf("%s is not %s%s", v.Show(), what, v.hint())
	}
	return v.IsSet() && ok
}

// Show returns the value as a message quotes it.
func (v Value) Show() string {
	switch {
	case v.IsTable():
		return "a table"
	case v.IsList():
		return "a list"
	case v.node.typed != "" && !v.IsText():
		return clip(v.node.typed)
	}
	return clip(tidy(v.node.String()))
}

// Suggest says which of the choices to use instead of word.
func Suggest(word string, choices []string) string {
	if near := input.Nearest(word, choices); near != "" {
		return fmt.Sprintf("did you mean %q?", near)
	}
	switch last := len(choices) - 1; {
	case last < 0:
		return "leave it out"
	case last == 0:
		return "use " + choices[0]
	default:
		return "use " + strings.Join(choices[:last], ", ") + " or " + choices[last]
	}
}

// clip shortens a user's text for a message.
func clip(text string) string {
	const most = 64
	if runes := []rune(text); len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return text
}
