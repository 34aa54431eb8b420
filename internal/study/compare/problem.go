package compare

import (
	"context"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"

	"go.uber.org/zap"
	"gonum.org/v1/gonum/floats/scalar"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/study/exact"
	"github.com/thetad/thetad/queue"
)

// A problem is a queue and an objective, whatever method is used on them.
type problem struct {
	config   *config.Config // of a variant that poses it
	optimum  []float64      // nil if there is none
	interval []Interval     // of a reference run
	origin   Origin
	note     string
}

// problems returns the problem of each variant.
func (p *Plan) problems(ctx context.Context, log *zap.Logger) ([]*problem, error) {
	var distinct []*problem
	of := make([]*problem, len(p.Variants))
	// A given optimum also serves the variants that pose its problem and give none.
	for _, given := range []bool{true, false} {
		for i, c := range p.Variants {
			if (c.Compare.Optimum != nil) != given {
				continue
			}
			at := slices.IndexFunc(distinct, func(q *problem) bool { return q.posedBy(c) })
			if at < 0 {
				at, distinct = len(distinct), append(distinct, p.solve(ctx, c, log))
			}
			of[i] = distinct[at]
		}
	}
	return of, ctx.Err()
}

func (p *Plan) solve(ctx context.Context, c *config.Config, log *zap.Logger) *problem {
	q := &problem{config: c}
	solution, solved := exact.Optimum(c)
	switch {
	case c.Compare.Optimum != nil:
		q.optimum, q.origin, q.note = c.Compare.Optimum, Given, "given in the configuration"
		if solved && q.distance(solution.Theta) > 0.001*0.001 {
			p.Warn(fmt.Sprintf("%s: is %.6g, but the closed form for %q has %.6g: correct it, or leave it out",
				c.Place("compare.optimum"), q.optimum, c.Variant, solution.Theta))
		}
	case solved:
		q.optimum, q.origin, q.note = solution.Theta, ClosedForm, "from the closed form ("+solution.Formula+")"
	case c.Source == config.SourceTrace:
		q.note = "a trace has no known optimum"
	case c.Traffic.Load != nil:
		q.note = "the optimum moves with the load"
	default:
		q.refer(ctx, referenceJobs(p.Variants), log)
	}
	if q.criterion() == ByMeanObjective && c.Optimizer.HasTarget {
		p.Warn("under a target mean_objective is the cost alone, so a variant that misses the target may rank best: give compare.optimum to rank by error")
	}
	return q
}

// referenceJobs is a hundred budgets, so that the reference has a tenth of a
// good variant's error. Very short budgets get more, and very long ones fewer.
func referenceJobs(variants []*config.Config) int64 {
	budget := 0.0
	for _, c := range variants {
		budget = max(budget, float64(c.Budget))
	}
	return int64(min(max(min(100*budget, 1e9), 10*budget, 1e6), 1e18))
}

// refer takes the optimum from a run of the default method, on jobs that no
// variant sees.
func (q *problem) refer(ctx context.Context, jobs int64, log *zap.Logger) {
	c, g := *q.config, &q.config.Gradient
	c.Gradient = gradient.Options{Measure: g.Measure, Threshold: g.Threshold, Laws: g.Laws, Min: g.Min, Max: g.Max}
	c.Optimizer.Step, c.Optimizer.Average, c.Batch, c.WhatIf, c.Budget = nil, false, nil, config.WhatIf{}, jobs

	log.Info("no closed form: making a reference run, which compare.optimum would spare", zap.String("variant", c.Variant), zap.Int64("jobs", jobs))
	o := Execute(ctx, &c, math.MaxUint64)
	if o.Error != "" {
		q.note = "the reference run failed (" + o.Error + ")"
		return
	}
	q.optimum, q.interval, q.origin = o.Theta, o.Interval, Reference
	q.note = fmt.Sprintf("from a reference run of %s jobs with the default method", present.Count(jobs))
}

func (q *problem) posedBy(c *config.Config) bool {
	if given := c.Compare.Optimum; given != nil && !slices.Equal(given, q.optimum) {
		return false
	}
	return sameShape(q.config, c, "queue.") && sameJobs(q.config, c) && sameGoal(q.config, c) && q.survives(c)
}

// survives reports whether the optimum is the same within the bounds of c.
func (q *problem) survives(c *config.Config) bool {
	for i, x := range q.optimum {
		a, b := q.config.Parameters[i], c.Parameters[i]
		margin := 0.001 * (a.Max - a.Min)
		if a.Min != b.Min && x < max(a.Min, b.Min)+margin || a.Max != b.Max && x > min(a.Max, b.Max)-margin {
			return false
		}
	}
	return true
}

// sameShape compares the keys of one table.
func sameShape(a, b *config.Config, prefix string) bool {
	other := func(f config.Fact) bool { return !strings.HasPrefix(f.Key, prefix) }
	return slices.Equal(slices.DeleteFunc(a.Shape(), other), slices.DeleteFunc(b.Shape(), other))
}

func sameJobs(a, b *config.Config) bool {
	if a.Source != config.SourceSimulated || b.Source != config.SourceSimulated {
		return a.Source == b.Source && reflect.DeepEqual(a.Trace, b.Trace)
	}
	sameLaw := func(x, y queue.Law) bool { return x.Kind() == y.Kind() && x.Mean() == y.Mean() && x.SCV() == y.SCV() }
	x, y := &a.Traffic, &b.Traffic
	if !sameLaw(x.Arrivals, y.Arrivals) || !slices.EqualFunc(x.Work, y.Work, sameLaw) || (x.Load == nil) != (y.Load == nil) {
		return false
	}
	for t := 1e-6; t < 1e12 && x.Load != nil; t *= 1.1 {
		if !alike(x.Load(t), y.Load(t)) {
			return false
		}
	}
	return true
}

// sameGoal compares costs by their values, as one can be spelt in many ways.
func sameGoal(a, b *config.Config) bool {
	x, y := &a.Optimizer, &b.Optimizer
	if !sameShape(a, b, "objective.") || x.Target != y.Target || (x.Cost == nil) != (y.Cost == nil) ||
		!reflect.DeepEqual(x.Region.Constraints, y.Region.Constraints) {
		return false
	}
	theta := make([]float64, len(a.Parameters))
	for k := 0; k < 32 && x.Cost != nil; k++ {
		for i, p := range a.Parameters {
			_, share := math.Modf(float64((k+1)*(i+1)) * math.Phi)
			theta[i] = p.Min + share*(p.Max-p.Min)
		}
		if !alike(x.Cost(theta, nil), y.Cost(theta, nil)) {
			return false
		}
	}
	return true
}

func alike(x, y float64) bool { return scalar.Same(x, y) || scalar.EqualWithinRel(x, y, 1e-12) }

func (q *problem) criterion() Criterion {
	switch {
	case q.optimum == nil || q.config.Source == config.SourceTrace:
		return ByMeanObjective
	case len(q.optimum) == 1:
		return ByRMSE
	default:
		return ByScaledRMSE
	}
}

// distance returns the squared distance from the optimum, with each parameter
// as a share of its range.
func (q *problem) distance(theta []float64) (sum float64) {
	for i, p := range q.config.Parameters {
		if p.Max > p.Min {
			d := (theta[i] - q.optimum[i]) / (p.Max - p.Min)
			sum += d * d
		}
	}
	return sum
}

// loss returns what the criterion averages over runs, if the run has it.
func (q *problem) loss(o *Outcome) (float64, bool) {
	switch criterion := q.criterion(); {
	case o.Error != "" || criterion == ByMeanObjective && o.MeanObjective == nil:
		return 0, false
	case criterion == ByMeanObjective:
		return *o.MeanObjective, true
	case criterion == ByRMSE:
		d := o.Theta[0] - q.optimum[0]
		return d * d, true
	default:
		return q.distance(o.Theta), true
	}
}

// holds reports whether the interval holds parameter i's optimum, allowing for
// the rounding of a closed form.
func (q *problem) holds(in Interval, i int) bool {
	p := q.config.Parameters[i]
	slack := 1e-9 * (p.Max - p.Min)
	return in[0]-slack <= q.optimum[i] && q.optimum[i] <= in[1]+slack
}

// missedBy reports whether the interval misses parameter i's optimum by more than
// a reference run's own error.
func (q *problem) missedBy(in Interval, i int) bool {
	return !q.holds(in, i) && (q.interval == nil || in[1] < q.interval[i][0] || in[0] > q.interval[i][1])
}

func (q *problem) describe() Optimum {
	o, names := Optimum{Origin: q.origin, Note: q.note}, q.config.Names()
	if q.optimum != nil {
		o.Theta = keyed(names, func(i int) float64 { return q.optimum[i] })
	}
	if q.interval != nil {
		o.Interval = keyed(names, func(i int) Interval { return q.interval[i] })
	}
	return o
}
