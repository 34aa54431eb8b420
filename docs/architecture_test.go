package docs_test

import (
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const modulePrefix = "github.com/thetad/thetad/"

// layers is the table of packages in architecture.md, by folder.
type layers map[string]layer

type layer struct {
	row   int
	never []string
}

func readLayers(t *testing.T) layers {
	t.Helper()
	page, err := os.ReadFile("architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	_, table, _ := strings.Cut(string(page), "| folder | its job | never imports |\n")
	table, _, _ = strings.Cut(table, "\n\n")
	folders := regexp.MustCompile(`\w[\w/]*`)
	all := layers{}
	for row, line := range strings.Split(table, "\n")[1:] {
		cells := strings.Split(line, "|")
		never := folders.FindAllString(cells[3], -1)
		for _, folder := range folders.FindAllString(cells[1], -1) {
			all[folder] = layer{row, never}
			for _, named := range append(never, folder) {
				_, err := os.Stat("../" + named)
				if err != nil {
					t.Errorf("the table names a folder that is not there: %v", err)
				}
			}
		}
	}
	return all
}

// of returns the layer of the deepest folder that holds a package.
func (l layers) of(pkg string) (layer, bool) {
	found, ok := l[pkg]
	if ok || pkg == "." {
		return found, ok
	}
	return l.of(path.Dir(pkg))
}

// check returns an error unless one package may import the other.
func (l layers) check(importer, imported string) error {
	from, fromListed := l.of(importer)
	to, toListed := l.of(imported)
	switch {
	case !fromListed || !toListed:
		return fmt.Errorf("the table lacks a row for %s or for %s", importer, imported)
	case to.row < from.row:
		return fmt.Errorf("%s imports %s, which is above it in the table", importer, imported)
	case slices.ContainsFunc(from.never, func(folder string) bool { return strings.HasPrefix(imported+"/", folder+"/") }):
		return fmt.Errorf("%s imports %s, which the table says it never does", importer, imported)
	}
	return nil
}

func TestImportsFollowTheArchitecture(t *testing.T) {
	table, checked := readLayers(t), 0
	err := fs.WalkDir(os.DirFS(".."), ".", func(file string, entry fs.DirEntry, err error) error {
		folder := path.Dir(file)
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "testdata"):
			return fs.SkipDir
		case path.Ext(file) != ".go" || strings.HasSuffix(file, "_test.go") || strings.HasSuffix(folder, "test"):
			return nil
		}
		source, err := parser.ParseFile(token.NewFileSet(), "../"+file, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range source.Imports {
			imported, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), modulePrefix)
			if !ours {
				continue
			}
			checked++
			err := table.check(folder, imported)
			if err != nil {
				t.Errorf("%s: %v; see docs/architecture.md", file, err)
			}
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("%d imports were checked: %v", checked, err)
	}
}

func TestTheArchitectureForbids(t *testing.T) {
	table := readLayers(t)
	for _, pair := range [][2]string{
		{"internal/live/daemon", "internal/view/web"},
		{"internal/study/compare", "internal/live/guard"},
		{"queue", "queue/trace"},
		{"optimizer", "queue/trace"},
		{"internal/unlisted", "queue"},
	} {
		if table.check(pair[0], pair[1]) == nil {
			t.Errorf("%s may import %s", pair[0], pair[1])
		}
	}
}
