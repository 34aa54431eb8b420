package report

import (
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/BurntSushi/toml"
)

// hideFolders cuts the path of each configuration's trace down to its last part,
// wherever the report has it. A report is passed around, and the folders of its
// author's machine are nobody else's concern.
func (d *document) hideFolders(configs ...string) {
	paths := tracePaths(configs)
	for _, path := range paths {
		short := shortestEnd(path, paths)
		d.replace(path, short)
		d.replace(escaped(path), escaped(short))
	}
}

// tracePaths returns the absolute paths, the longest first, since one may begin with another.
func tracePaths(configs []string) (paths []string) {
	for _, text := range configs {
		var c struct {
			Queue struct{ Trace struct{ File string } }
		}
		_, _ = toml.Decode(text, &c) // a configuration wrote it
		if filepath.IsAbs(c.Queue.Trace.File) && !slices.Contains(paths, c.Queue.Trace.File) {
			paths = append(paths, c.Queue.Trace.File)
		}
	}
	slices.SortFunc(paths, func(a, b string) int { return len(b) - len(a) })
	return paths
}

// shortestEnd returns the file's name, with as many folders as tell it from the other paths.
func shortestEnd(path string, all []string) string {
	const separator = string(filepath.Separator)
	parts := strings.Split(path, separator)
	var end string
	for i := len(parts) - 1; i > 0; i-- {
		end = filepath.Join(parts[i:]...)
		if !slices.ContainsFunc(all, func(other string) bool { return other != path && strings.HasSuffix(other, separator+end) }) {
			break
		}
	}
	return end
}

// escaped returns s as it stands between double quotes.
func escaped(s string) string {
	quoted := strconv.Quote(s)
	return quoted[1 : len(quoted)-1]
}

// replace changes a path in all the text that may quote a configuration or an error.
func (d *document) replace(path, short string) {
	whole := regexp.MustCompile(`(^|[\s"'(])` + regexp.QuoteMeta(path)) // and not the end of a formula, such as 1/a
	change := func(text *string) { *text = whole.ReplaceAllString(*text, "${1}"+strings.ReplaceAll(short, "$", "$$")) }
	for i := range d.Summary {
		change(&d.Summary[i])
	}
	for i := range d.Notices {
		change(&d.Notices[i].Text)
	}
	for _, s := range d.Sections {
		for _, b := range s.Blocks {
			if b.Listing != nil {
				change(&b.Listing.Text)
			}
			if b.Table == nil {
				continue
			}
			for _, row := range slices.Concat(b.Table.Groups...) {
				for i := range row {
					change(&row[i].Text)
				}
			}
		}
	}
}
