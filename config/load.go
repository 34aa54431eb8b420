package config

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/thetad/thetad/config/internal/document"
	"github.com/thetad/thetad/internal/base/input"
)

const maxVariants = 1000

// Error is a fault in a configuration, or in a file that it names. Match it with
// [errors.As] and a *Error. Its Place is the file, line and key, and its Err says
// what is wrong there.
type Error = input.Error

// Load reads and checks a configuration file. Each of sets overrides one key,
// as key=value. The file's [[variant]] tables are checked, but not applied. Load
// opens no file that the configuration names.
func Load(path string, sets ...string) (*Config, error) {
	f, err := openFile(path, sets)
	if err != nil {
		return nil, err
	}
	return f.base()
}

// LoadVariants returns a Config for each [[variant]] of a file, or the file
// itself if it has none. The sets override the variants' keys too.
func LoadVariants(path string, sets ...string) ([]*Config, error) {
	f, err := openFile(path, sets)
	if err != nil {
		return nil, err
	}
	if len(f.variants) == 0 {
		c, err := f.base()
		if err != nil {
			return nil, err
		}
		return []*Config{c}, nil
	}
	configs := make([]*Config, len(f.variants))
	for i := range f.variants {
		configs[i], err = f.configure(&f.variants[i], f.sets)
		if err != nil {
			return nil, err
		}
	}
	return configs, nil
}

// Parse is [Load] of a file with that name and text. It touches no file.
func Parse(name string, text []byte, sets ...string) (*Config, error) {
	f, err := readFile(name, bytes.NewReader(text), sets)
	if err != nil {
		return nil, err
	}
	return f.base()
}

// A file is a document taken apart into its variants and what they share.
type file struct {
	name     string
	shared   *document.Document
	variants []variant
	sets     []string // without those that went into a variant
}

type variant struct {
	name  string
	table document.Value
}

func openFile(path string, sets []string) (*file, error) {
	r, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, input.Errorf(path, "there is no such file: check the path, or write one with thetad init")
	}
	if err != nil {
		return nil, input.Errorf(path, "cannot be opened: %w", errors.Unwrap(err))
	}
	defer r.Close()
	return readFile(path, r, sets)
}

func readFile(name string, r io.Reader, sets []string) (*file, error) {
	doc, err := document.Read(name, r)
	if err != nil {
		return nil, err
	}
	f := &file{name: name, shared: doc}
	for _, set := range sets {
		if !strings.HasPrefix(set, "variant.") && !strings.HasPrefix(set, "variant[") {
			f.sets = append(f.sets, set)
		} else if err := doc.Set(set); err != nil {
			return nil, err
		}
	}
	f.takeVariants()
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return f, schema.Check(doc)
}

func (f *file) takeVariants() {
	list := f.shared.Root().Get("variant")
	if list.IsTable() {
		list.Failf("this is an array of tables: write [[variant]] above each")
	}
	tables := list.List()
	if len(tables) > maxVariants {
		list.Failf("there are %d variants, and the limit is %d: split the file", len(tables), maxVariants)
		return
	}
	for _, table := range tables {
		key := table.Get("name")
		name := key.Text("")
		switch {
		case strings.TrimSpace(name) == "":
			key.Failf(`a variant needs a name: add name = "…"`)
		case slices.ContainsFunc(f.variants, func(v variant) bool { return v.name == name }):
			key.Failf("two variants are called %s: rename one", key.Show())
		}
		f.variants = append(f.variants, variant{name, table})
	}
	f.shared.Root().Remove("variant")
}

// base returns the configuration without any variant. A variant is at fault
// only if it fails both with and without the overrides, which may not be meant for it.
func (f *file) base() (*Config, error) {
	c, err := f.configure(nil, f.sets)
	if err != nil {
		return nil, err
	}
	for i := range f.variants {
		_, err := f.configure(&f.variants[i], f.sets)
		if err != nil && len(f.sets) > 0 {
			_, err = f.configure(&f.variants[i], nil)
		}
		if err != nil {
			return nil, err
		}
	}
	return c, nil
}

// configure lays a variant, unless it is nil, and then the overrides on the shared keys.
func (f *file) configure(v *variant, sets []string) (*Config, error) {
	doc := f.shared.Clone()
	if v != nil {
		if err := doc.Overlay(v.name, v.table); err != nil {
			return nil, err
		}
	}
	for _, set := range sets {
		if err := doc.Set(set); err != nil {
			return nil, err
		}
	}
	if nested := doc.Root().Get("variant"); nested.IsSet() {
		return nil, nested.Errorf("variants can stand only at the top of the file: write each under [[variant]]")
	}
	if err := schema.Check(doc); err != nil {
		return nil, err
	}
	c, err := read(f.name, doc)
	if err == nil && v != nil {
		c.Variant = v.name
	}
	return c, err
}
