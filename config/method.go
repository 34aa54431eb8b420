package config

import (
	"errors"
	"fmt"
	"math"

	"github.com/thetad/thetad/config/internal/document"
	"github.com/thetad/thetad/config/internal/formula"
	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/queue"
)

var methodKeys = []string{
	"gradient.method delta difference handover restart carry decomposed window baseline estimate_rate jackknife smooth",
	"optimizer.step batch average budget",
}

func (r *reader) readOptimizer() {
	table := r.root.Get("optimizer")
	r.Budget = document.Int[int64](table.Get("budget"), 0, 0, math.MaxInt64)
	r.Optimizer.Average = table.Get("average").Bool(false)
	r.formulas.step = r.sequence(table.Get("step"), "n", positive)
	r.formulas.batch = r.sequence(table.Get("batch"), "n", positive)
	r.Optimizer.Step, r.Batch = scalar(r.formulas.step), scalar(r.formulas.batch)
}

func (r *reader) readGradient() {
	table, g, f := r.root.Get("gradient"), &r.Gradient, &r.formulas
	g.Min, g.Max, g.Seed = r.Optimizer.Region.Min, r.Optimizer.Region.Max, r.Seed
	g.Laws = gradient.Laws{
		Arrivals: r.Traffic.Arrivals,
		Work:     r.Traffic.Work,
		// A load changes the law of the gaps, and with replicas a job does not follow the one before.
		Known: r.Source == SourceSimulated && r.Traffic.Load == nil && r.Traffic.Replicas <= 1,
	}

	g.Method = document.Choice(table.Get("method"), gradient.Auto, append(gradient.Methods(), experiment)...)
	if r.Experiment {
		r.readTrials(table)
		return
	}
	g.Smooth = document.Choice(table.Get("smooth"), gradient.SmoothAuto, gradient.Smoothings()...)
	g.Restart, g.Clear = table.Get("restart").Bool(false), !table.Get("carry").Bool(true)

	f.delta = r.sequence(table.Get("delta"), "n", positive)
	g.Delta = scalar(f.delta)
	g.Forward = document.Choice(table.Get("difference"), "central", "central", "forward") == "forward"
	// With their gains written out, FD and FDC are the published algorithms.
	traits := g.Method.Traits()
	g.Handover = table.Get("handover").Bool(traits.Differences && !traits.RandomDirection && f.delta != nil && f.step != nil)

	f.window = r.sequence(table.Get("window"), "j", notNegative)
	if f.window != nil && f.window.Is(0) {
		f.window = nil
	}
	g.Window, g.Decomposed = scalar(f.window), table.Get("decomposed").Bool(false)
	g.Baseline = r.readBaseline(table.Get("baseline"))
	g.EstimateRate, g.Jackknife = table.Get("estimate_rate").Bool(false), table.Get("jackknife").Bool(false)

	if !r.failed() {
		r.checkGradient(table)
		r.warnOfGradient(table)
	}
}

func (r *reader) readBaseline(v document.Value) gradient.Baseline {
	if v.IsNumber() {
		return gradient.Baseline{Fixed: true, Value: v.Float(0)}
	}
	if f, err := formula.Parse(v.Text("")); err == nil {
		r.probe(v, f, anyValue)
		value, _ := f.Constant()
		return gradient.Baseline{Fixed: true, Value: value}
	}
	return gradient.Baseline{None: document.Choice(v, "running", "running", "none") == "none"}
}

func (r *reader) checkGradient(table document.Value) {
	err := r.Gradient.Check(r.Model)
	if err == nil {
		return
	}
	key := table
	if fault, ok := errors.AsType[*gradient.OptionError](err); ok {
		key = table.Get(fault.Option)
		if fault.Option == "measure" || fault.Option == "threshold" {
			key = r.root.Get("objective").Get(fault.Option)
		}
	}
	key.Failf("%v", err)
}

// warnOfGradient warns of the keys that ask for something which the method does not do.
func (r *reader) warnOfGradient(table document.Value) {
	g, method := &r.Gradient, r.Gradient.Resolve(r.Model).Method
	traits := method.Traits()
	differences, likelihoods, cycles := traits.Differences, traits.Likelihood, traits.Regenerative
	for _, option := range []struct {
		key         string
		asked, used bool
	}{
		{"delta", g.Delta != nil, differences},
		{"difference", g.Forward, differences},
		{"handover", g.Handover, differences},
		{"restart", g.Restart, !cycles},
		{"carry", g.Clear, traits.Pathwise && !cycles},
		{"decomposed", g.Decomposed, likelihoods && !cycles},
		{"window", g.Window != nil, likelihoods && !cycles},
		{"baseline", g.Baseline != gradient.Baseline{}, likelihoods},
		{"estimate_rate", g.EstimateRate, likelihoods},
		{"jackknife", g.Jackknife, likelihoods && cycles},
		{"smooth", g.Smooth != gradient.SmoothAuto && g.Smooth != gradient.SmoothNone, g.Measure.Share() && !likelihoods},
	} {
		r.ignored(table.Get(option.key), option.asked && !option.used, fmt.Sprintf("%s of %s has no use for it", method, g.Measure))
	}
	if r.Source != SourceSimulated && !likelihoods {
		const reason = "the jobs are observed, and only lr and lrr assume a law of them"
		r.ignored(r.root.Find("queue.arrivals.law"), r.Traffic.Arrivals.Kind() != queue.Exponential, reason)
		r.ignored(r.root.Find("queue.work.law"), !r.root.Find("queue.work.law").Is(string(queue.Exponential)), reason)
	}
}
