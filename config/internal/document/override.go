package document

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Set applies an override of the form key=value. The key is dotted, and names
// an element of an array of tables by its name or its index from 0. The value
// is TOML, or else is taken as a string; it replaces what was there.
func (d *Document) Set(assignment string) error {
	key, text, found := strings.Cut(assignment, "=")
	if !found {
		return errorf("--set", "%q has no value: write key=value, as in optimizer.budget=1e6", clip(tidy(assignment)))
	}
	path := split(key)
	if slices.Contains(path, "") || len(path) > MaxNesting {
		return errorf("--set", "%q is not a key: write a dotted one, as in optimizer.budget=1e6", clip(tidy(key)))
	}
	v := d.Root()
	for i, part := range path {
		fresh := &node{kind: kindTable, layer: layerSet}
		if i == len(path)-1 {
			fresh = parseValue(strings.TrimSpace(text))
		}
		next := v.Get(part)
		switch {
		case next.node == nil && v.node.kind == kindTable:
			fresh.key = part
			v.node.items = append(v.node.items, fresh)
		case next.node == nil:
			return errorf("--set "+strings.Join(path, "."), "%s", v.lacks(part))
		case i == len(path)-1:
			fresh.key = next.node.key
			*next.node = *fresh
		}
		v = v.Get(part)
		if v.node == nil { // the element was replaced by one of another name
			break
		}
	}
	return nil
}

var keyPart = regexp.MustCompile(`\s*("[^"]*"|'[^']*'|[^.\[\]]*)\]?(?:[.\[]|$)`)

// split returns the parts of a key such as queue.station."web 1".scale or a.b[0].c.
func split(key string) []string {
	var path []string
	matched := 0
	for _, match := range keyPart.FindAllStringSubmatch(key, -1) {
		path = append(path, unquote(strings.TrimSpace(match[1])))
		matched += len(match[0])
	}
	if matched != len(key) || strings.HasSuffix(key, ".") {
		return []string{""}
	}
	return path
}

func parseValue(text string) *node {
	n := &node{scalar: text}
	if root, fault := parse("value = " + text); fault == nil && len(root.items) == 1 {
		n = root.items[0]
	}
	n.walk(func(n *node) { n.layer = layerSet })
	n.typed = text
	return n
}

// lacks says why a list or a scalar has no such part.
func (v Value) lacks(part string) string {
	if v.node.kind == kindScalar {
		return v.path + " is not a table, and has no key " + strconv.Quote(part) + ": set it as a whole"
	}
	var choices []string
	for i, item := range v.node.items {
		choices = append(choices, cmp.Or(item.name(), strconv.Itoa(i)))
	}
	return v.path + " has no element " + strconv.Quote(clip(part)) + ": " + Suggest(part, choices) + " (indexes count from 0)"
}

// name returns the name of an element of an array of tables, or "".
func (n *node) name() string {
	if field := n.field("name"); field != nil {
		name, _ := field.scalar.(string)
		return name
	}
	return ""
}

// element returns the index of a list's element of that name or index, or -1.
func (n *node) element(part string) int {
	if i := slices.IndexFunc(n.items, func(item *node) bool { return item.name() == part }); i >= 0 && part != "" {
		return i
	}
	if i, err := strconv.Atoi(part); err == nil && i >= 0 && i < len(n.items) {
		return i
	}
	return -1
}

// Overlay lays a variant's table on the document, whose errors name the variant
// from then on. Tables are merged key by key, and anything else is replaced. A
// table laid on an array of tables names elements of it, as [Document.Set] does.
func (d *Document) Overlay(name string, variant Value) error {
	d.variant = name
	over := variant.node.clone()
	over.walk(func(n *node) { n.layer = max(n.layer, layerVariant) })
	over.remove("name")
	return d.Root().merge(over)
}

func (v Value) merge(over *node) error {
	for _, item := range over.items {
		old := v.Get(item.key)
		switch {
		case old.node == nil && v.node.kind == kindTable:
			v.node.items = append(v.node.items, item)
		case old.node == nil:
			return Value{doc: v.doc, node: item, path: old.path}.Errorf("%s", v.lacks(item.key))
		case item.kind == kindTable && old.node.kind != kindScalar:
			if err := old.merge(item); err != nil {
				return err
			}
		default:
			item.key = old.node.key
			*old.node = *item
		}
	}
	return nil
}

func (n *node) remove(key string) {
	if n != nil && n.kind == kindTable {
		n.items = slices.DeleteFunc(n.items, func(item *node) bool { return item.key == key })
	}
}

// Remove takes a key out of a table.
func (v Value) Remove(key string) { v.node.remove(key) }

// Overrides reports whether v and other are both set, and v by a later layer:
// the file, then a variant, then --set.
func (v Value) Overrides(other Value) bool {
	return v.IsSet() && other.IsSet() && v.node.layer > other.node.layer
}

// Put sets a table's key to a string. A new key goes first.
func (v Value) Put(key, text string) {
	if old := v.node.field(key); old != nil {
		old.scalar = text
		return
	}
	v.node.items = slices.Insert(v.node.items, 0, &node{key: key, scalar: text})
}
