package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/study/compare"
	"github.com/thetad/thetad/internal/view/chart"
)

// Compare writes the report of a comparison.
func Compare(w io.Writer, r *compare.Result) error {
	d := comparison{&document{Title: "A comparison of " + present.Plural(len(r.Variants), "variant")}, r}
	d.summary()
	d.section("Results")
	d.results()
	d.failures()
	d.pictures()
	d.section("Configuration")
	d.configuration()
	return d.write(w, present.Each(r.Variants, func(v compare.Variant) string { return v.Config })...)
}

type comparison struct {
	*document
	*compare.Result
}

func (d comparison) any(test func(compare.Variant) bool) bool {
	return slices.ContainsFunc(d.Variants, test)
}

// repeated reports whether there are runs to take statistics over.
func (d comparison) repeated() bool { return d.any(func(v compare.Variant) bool { return v.Runs > 1 }) }

func (d comparison) severalProblems() bool {
	return d.any(func(v compare.Variant) bool { return v.Problem != d.Variants[0].Problem })
}

func (d comparison) summary() {
	d.Subject = fmt.Sprintf("%s of each · seed %d · %s", present.Plural(d.Planned, "run"), d.Seed, duration(d.Seconds))
	d.Summary = []string{"Each variant is one way to tune. Within a run, all variants get the same random numbers and the same start."}
	if d.severalProblems() {
		d.Summary = append(d.Summary, "They do not all solve the same problem, so each is ranked only against those that share its problem.")
	} else {
		d.Summary = append(d.Summary, d.optimumText(d.Optimum))
		best := slices.IndexFunc(d.Variants, func(v compare.Variant) bool { return v.Best })
		if best >= 0 && d.criterion() != "" {
			d.Summary = append(d.Summary, fmt.Sprintf("The best is “%s”, with the lowest %s.", d.Variants[best].Name, d.criterion()))
		}
	}
	if d.Interrupted {
		d.Notices = append(d.Notices, notice{"Interrupted", "only the runs that had finished are counted. Table 1 says how many."})
	}
	failed := 0
	for _, v := range d.Variants {
		failed += v.Failed
	}
	if failed > 0 {
		d.Notices = append(d.Notices, notice{present.Plural(failed, "run") + " failed", "the statistics leave them out, and so may look too good. Table 2 gives the causes."})
	}
	d.warn(d.Warnings)
}

func (d comparison) optimumText(o compare.Optimum) string {
	text, link := "No error is measured", ", as "
	if o.Theta != nil {
		text, link = "The optimum is "+setting(d.Parameters, o.Theta), ", "
	}
	if o.Note != "" {
		text += link + o.Note
	}
	return sentence(text)
}

// criterion names what the variants are ranked by, or is empty if they are not.
func (d comparison) criterion() string {
	var names []string
	for _, v := range d.Variants {
		if v.Difference == nil {
			continue
		}
		name := map[compare.Criterion]string{
			compare.ByRMSE: "RMSE", compare.ByScaledRMSE: "scaled RMSE", compare.ByMeanObjective: "mean objective",
		}[v.Difference.In]
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return strings.Join(names, " or ")
}

func (d comparison) failures() {
	t := table{
		Caption: "The runs that failed. If there are many, only the first few are listed.",
		Head:    []cell{{Text: "Variant", Class: words}, {Text: "Run"}, {Text: "Cause", Class: words}},
	}
	for _, v := range d.Variants {
		var rows [][]cell
		for _, f := range v.Failures {
			rows = append(rows, []cell{{Text: v.Name, Class: words}, {Text: chart.Count(int64(f.Run))}, {Text: f.Error, Class: words}})
		}
		if rows != nil {
			t.Groups = append(t.Groups, rows)
		}
	}
	if t.Groups != nil {
		d.table(t)
	}
}
