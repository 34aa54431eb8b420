package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/study/compare"
)

// assignment is a line of a configuration, with its table.
type assignment struct {
	header string // such as "[queue]"; empty at the top
	nth    int    // among the tables with that header, from 1
	line   string
}

// assignments reads TOML as a configuration writes it: a key or a header a line.
func assignments(text string) (list []assignment) {
	header, seen := "", map[string]int{}
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		switch {
		case strings.HasPrefix(line, "["):
			header = line
			seen[header]++
		case line != "":
			list = append(list, assignment{header, seen[header], line})
		}
	}
	return list
}

func (a assignment) dotted() string {
	switch table := strings.Trim(a.header, "[]"); {
	case table == "":
		return a.line
	case strings.HasPrefix(a.header, "[["):
		return fmt.Sprintf("%s[%d].%s", table, a.nth, a.line)
	default:
		return table + "." + a.line
	}
}

func asTOML(list []assignment) string {
	var text strings.Builder
	var last assignment
	for _, a := range list {
		if a.header != last.header || a.nth != last.nth {
			text.WriteString("\n" + a.header + "\n")
		}
		text.WriteString(a.line + "\n")
		last = a
	}
	return strings.TrimSpace(text.String())
}

// configuration gives once what all variants share, and then what each adds.
func (d comparison) configuration() {
	all := present.Each(d.Variants, func(v compare.Variant) []assignment { return assignments(v.Config) })
	if len(all) == 0 {
		return
	}
	shared := slices.DeleteFunc(slices.Clone(all[0]), func(a assignment) bool {
		return slices.ContainsFunc(all, func(list []assignment) bool { return !slices.Contains(list, a) })
	})
	d.add(block{Text: "All variants have these keys."})
	d.add(block{Listing: &listing{Text: asTOML(shared)}})

	t := table{Caption: "The keys that each variant adds.", Head: []cell{{Text: "Variant", Class: words}, {Text: "Keys", Class: words}}}
	var whole strings.Builder
	for i, v := range d.Variants {
		own := slices.DeleteFunc(all[i], func(a assignment) bool { return slices.Contains(shared, a) })
		keys := cmp.Or(strings.Join(present.Each(own, assignment.dotted), "\n"), "none")
		t.Groups = append(t.Groups, [][]cell{{{Text: v.Name, Class: words}, {Text: keys, Class: code}}})
		fmt.Fprintf(&whole, "# ── %q ──\n\n%s\n\n", v.Name, strings.TrimSpace(v.Config))
	}
	d.table(t)
	d.add(block{Listing: &listing{Folded: "Each variant as a whole file", Text: strings.TrimSpace(whole.String())}})
}
