package document

import (
	"slices"
	"strings"

	"github.com/thetad/thetad/internal/base/input"
)

// Schema is the tree of the keys that a document may have.
type Schema struct {
	key    string // "*" is any
	list   bool   // an array of tables
	fields []*Schema
}

// NewSchema takes dotted keys, in which "*" stands for any name, and a part
// that ends in "[]" for an array of tables. The last part may list several
// keys: "queue.station[].name scale".
func NewSchema(keys ...string) *Schema {
	root := &Schema{}
	for _, key := range keys {
		s, parts := root, strings.Split(key, ".")
		for _, part := range parts[:len(parts)-1] {
			s = s.add(part)
		}
		for part := range strings.FieldsSeq(parts[len(parts)-1]) {
			s.add(part)
		}
	}
	return root
}

func (s *Schema) add(part string) *Schema {
	key, list := strings.CutSuffix(part, "[]")
	if i := slices.IndexFunc(s.fields, func(f *Schema) bool { return f.key == key }); i >= 0 {
		return s.fields[i]
	}
	s.fields = append(s.fields, &Schema{key: key, list: list})
	return s.fields[len(s.fields)-1]
}

// Keys returns every dotted key, tables included.
func (s *Schema) Keys() []string {
	var keys []string
	for _, field := range s.fields {
		keys = append(keys, field.key)
		for _, key := range field.Keys() {
			keys = append(keys, field.key+"."+key)
		}
	}
	return keys
}

// Check returns an error for the first key that the schema lacks, or that is
// not the table or array of tables that it should be.
func (s *Schema) Check(d *Document) error { return s.check(d.Root(), s) }

func (s *Schema) check(table Value, root *Schema) error {
	if !table.IsTable() {
		return table.Errorf("%s is not a table: write { %s = … }", table.Show(), s.example())
	}
	for _, v := range table.items() {
		i := slices.IndexFunc(s.fields, func(f *Schema) bool { return f.key == v.Key() || f.key == "*" })
		if i < 0 {
			return v.Errorf("unknown key: %s", s.remedy(v.Key(), root))
		}
		field, tables := s.fields[i], []Value{v}
		switch {
		case len(field.fields) == 0:
			continue
		case field.list && !v.IsList():
			return v.Errorf("this is an array of tables: write [[%s]] above each", v.path)
		case field.list:
			tables = v.items()
		case v.IsList():
			return v.Errorf("this is one table, not a list: write [%s] or { %s = … }", v.path, field.example())
		}
		for _, t := range tables {
			if err := field.check(t, root); err != nil {
				return err
			}
		}
	}
	return nil
}

// example lists a table's first keys.
func (s *Schema) example() string {
	if len(s.fields) == 1 {
		return strings.ReplaceAll(s.fields[0].key, "*", "name")
	}
	return s.fields[0].key + " = …, " + s.fields[1].key
}

// remedy says what to write for a key that this table does not have.
func (s *Schema) remedy(key string, root *Schema) string {
	var here, elsewhere []string
	for _, field := range s.fields {
		here = append(here, field.key)
	}
	for _, dotted := range root.Keys() {
		if dotted == key {
			return "it belongs at the top of the file, above the first [table]"
		}
		if table, ok := strings.CutSuffix(dotted, "."+key); ok {
			elsewhere = append(elsewhere, "["+strings.ReplaceAll(table, "*", "NAME")+"]")
		}
	}
	if len(elsewhere) > 0 && input.Nearest(key, here) == "" {
		return "it belongs in " + strings.Join(elsewhere[:min(len(elsewhere), 2)], " or ")
	}
	return Suggest(key, here)
}
