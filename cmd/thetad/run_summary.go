package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/study/exact"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// summarize says where a run stands. Without its configuration, it says less.
func summarize(u client.Update, c *config.Config) string {
	names, measure := slices.Sorted(maps.Keys(u.Theta)), "measure"
	var optimum exact.Solution
	if c != nil {
		measure = c.MeasureName()
		// A standby may show a run that its leader has since reset to other parameters.
		if own := c.Names(); slices.Equal(slices.Sorted(slices.Values(own)), names) {
			names = own
			if solution, ok := exact.Optimum(problem.Of(c)); ok {
				optimum = solution
			}
		}
	}
	var b strings.Builder
	fmt.Fprintf(&b, "%s: %s after %s in %s\n", u.Name, u.State, present.Plural(u.Jobs, "job"), present.Plural(u.N, "iteration"))
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	row := func(label string, value float64, remarks ...string) {
		fmt.Fprintf(table, "  %s\t%.6g", label, value)
		remarks = slices.DeleteFunc(remarks, func(s string) bool { return s == "" })
		if len(remarks) > 0 {
			fmt.Fprint(table, "\t", strings.Join(remarks, "; "))
		}
		fmt.Fprintln(table)
	}
	for p, name := range names {
		interval, has := u.Interval[name]
		apart := u.Recommended[name] != u.Theta[name]
		remarks := []string{
			present.When(apart && u.Trial, "on trial"),
			present.When(apart, fmt.Sprintf("recommended %.6g", u.Recommended[name])),
			present.When(has, fmt.Sprintf("95%% interval [%.6g, %.6g]", interval[0], interval[1])),
		}
		if optimum.Theta != nil {
			remarks = append(remarks, fmt.Sprintf("exact optimum %.6g", optimum.Theta[p]))
		}
		row(name, u.Theta[name], remarks...)
	}
	if u.N > 0 {
		row("objective", u.Objective, fmt.Sprintf("mean over the run %.6g", u.MeanObjective),
			present.When(optimum.Theta != nil, fmt.Sprintf("exact optimum %.6g", optimum.Objective)))
		row(measure, u.Measure, targetRemark(u.Target), fmt.Sprintf("at %.4g arrivals a second", u.ArrivalRate))
	}
	if u.Observed != nil {
		row("observed", *u.Observed, "the "+measure+" that the recent jobs showed")
	}
	if u.ModelError != nil {
		fmt.Fprintf(table, "  model error\t%.3f\n", *u.ModelError)
	}
	table.Flush()
	if optimum.Theta != nil {
		fmt.Fprintf(&b, "Exact values: %s.\n", optimum.Formula)
	}
	if n := u.Counts; n != nil {
		fmt.Fprintf(&b, "Jobs: %s received, %s rejected, %s late, %s lost%s.\n",
			present.Count(n.Received), present.Count(n.Rejected), present.Count(n.Late), present.Count(n.Lost),
			present.When(n.Failed > 0, ", "+present.Count(n.Failed)+" failed"))
	}
	for _, warning := range u.Warnings {
		fmt.Fprintf(&b, "Warning: %s\n", warning)
	}
	return b.String()
}

func targetRemark(t *client.Target) string {
	if t == nil {
		return ""
	}
	return fmt.Sprintf("target %g %s", t.Limit, t.State)
}

// formatTheta returns words of the form name=value.
func formatTheta(theta client.Theta) string {
	word := func(name string) string { return fmt.Sprintf("%s=%.6g", name, theta[name]) }
	return strings.Join(present.Each(slices.Sorted(maps.Keys(theta)), word), " ")
}
