package config

import (
	"regexp"
	"strconv"

	"github.com/thetad/thetad/config/internal/document"
	"github.com/thetad/thetad/config/internal/formula"
	"github.com/thetad/thetad/gradient"
)

var objectiveKeys = []string{"objective.measure cost threshold target failure"}

// MeasureName returns objective.measure, such as "sojourn" or "p99".
func (c *Config) MeasureName() string {
	if c.Percentile > 0 {
		return "p" + strconv.FormatFloat(100*c.Percentile, 'g', 12, 64)
	}
	return string(c.Gradient.Measure)
}

func (r *reader) readObjective() {
	table, o := r.root.Get("objective"), &r.Optimizer
	target := table.Get("target")
	r.Failure = table.Get("failure").Seconds(0)
	r.formulas.cost = r.ofTheta(table.Get("cost"), formula.Number(0), anyValue)
	o.Cost, o.HasTarget = compile(r.formulas.cost, 0), target.IsSet()

	if measure := table.Get("measure"); measure.IsText() && percentile.MatchString(measure.Text("")) {
		r.readPercentile(table)
	} else {
		r.readMeasure(table)
	}
	if _, constant := r.formulas.cost.Constant(); o.HasTarget && constant && !r.Experiment {
		target.Failf("a target asks for the cheapest θ that meets it, and no cost depends on θ: add objective.cost")
	}
}

func (r *reader) readMeasure(table document.Value) {
	g, o, threshold, target := &r.Gradient, &r.Optimizer, table.Get("threshold"), table.Get("target")
	const example gradient.Measure = "p99" // stands for the percentiles in a list of choices
	g.Measure = document.Choice(table.Get("measure"), gradient.Sojourn, append(gradient.Measures(), example)...)
	seconds, hasThreshold := threshold.Seconds(0), g.Measure.Traits().HasThreshold
	if hasThreshold {
		g.Threshold = seconds
		if !threshold.IsSet() {
			threshold.Failf("%s needs a threshold: add the sojourn, in seconds, above which a job counts", g.Measure)
		}
	}
	r.ignored(threshold, !hasThreshold, `only the measure "exceedance" has a threshold`)

	if !g.Measure.Share() {
		o.Target = target.Seconds(0)
		return
	}
	o.Target = target.Positive(0)
	if o.Target >= 1 {
		target.Failf("%g is not a share of jobs below 1: write 1%% as 0.01", o.Target)
	}
}

var percentile = regexp.MustCompile(`^\s*[pP](\d+(?:\.\d+)?)\s*$`)

// readPercentile restates "p99 at most 0.2 s" as "at most 1% of the jobs above 0.2 s".
func (r *reader) readPercentile(table document.Value) {
	measure, target := table.Get("measure"), table.Get("target")
	percent, _ := strconv.ParseFloat(percentile.FindStringSubmatch(measure.Text(""))[1], 64) // digits always parse
	switch {
	case !(percent > 0 && percent < 100):
		measure.Failf(`%s is not a percentile above 0 and below 100: write one such as "p99" or "p99.9"`, measure.Show())
	case !target.IsSet():
		target.Failf(`a percentile needs a target: add the time that it may take, as in target = "200ms"`)
	}
	r.ignored(table.Get("threshold"), true, "a percentile's threshold is its target")
	r.Percentile, r.Optimizer.Target = percent/100, (100-percent)/100
	r.Gradient.Measure, r.Gradient.Threshold = gradient.Exceedance, target.Seconds(0)
}
