package document

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// String returns the document as TOML that reads back the same, keys in order.
// The encoder of the TOML package would sort them.
func (d *Document) String() string {
	var b strings.Builder
	d.root.write(&b, "")
	return strings.TrimPrefix(b.String(), "\n")
}

// write writes the keys of a table, whose path is prefix. Tables at the top and
// arrays of tables get headers, and the rest is inline.
func (n *node) write(b *strings.Builder, prefix string) {
	headed := func(item *node) bool {
		if item.kind == kindTable {
			return prefix == ""
		}
		return len(item.items) > 0 && !slices.ContainsFunc(item.items, func(e *node) bool { return e.kind != kindTable })
	}
	for _, item := range n.items {
		if !headed(item) {
			fmt.Fprintf(b, "%s = %s\n", quoteKey(item.key), item)
		}
	}
	for _, item := range n.items {
		switch path := prefix + quoteKey(item.key); {
		case !headed(item):
		case item.kind == kindTable:
			fmt.Fprintf(b, "\n[%s]\n", path)
			item.write(b, path+".")
		default:
			for _, element := range item.items {
				fmt.Fprintf(b, "\n[[%s]]\n", path)
				element.write(b, path+".")
			}
		}
	}
}

// String returns the value as inline TOML.
func (n *node) String() string {
	parts := make([]string, len(n.items))
	for i, item := range n.items {
		parts[i] = item.String()
		if n.kind == kindTable {
			parts[i] = quoteKey(item.key) + " = " + parts[i]
		}
	}
	switch n.kind {
	case kindTable:
		return "{ " + strings.Join(parts, ", ") + " }"
	case kindList:
		return "[" + strings.Join(parts, ", ") + "]"
	}
	switch x := n.scalar.(type) {
	case string:
		return quote(x)
	case float64:
		text := strings.ToLower(strconv.FormatFloat(x, 'g', -1, 64))
		if !strings.ContainsAny(text, ".en") {
			text += ".0"
		}
		return text
	case interface{ Format(string) string }:
		return x.Format("2006-01-02T15:04:05.999999999Z07:00")
	}
	return fmt.Sprint(n.scalar)
}

var bareKey = regexp.MustCompile(`^[\w-]+$`)

func quoteKey(key string) string {
	if bareKey.MatchString(key) {
		return key
	}
	return quote(key)
}

func quote(text string) string {
	var b strings.Builder
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case unicode.IsControl(r):
			fmt.Fprintf(&b, `\u%04X`, r)
		default:
			b.WriteRune(r)
		}
	}
	return `"` + b.String() + `"`
}
