package config

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/config/internal/document"
	"github.com/thetad/thetad/config/internal/formula"
	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/optimizer"
	"github.com/thetad/thetad/queue"
)

// This file tries formulas before a run does.

// probes returns fixed points of a region: its middle first, then a grid on the
// diagonal, corners, and scattered points.
func probes(region optimizer.Region) [][]float64 {
	const each = 64
	var points [][]float64
	add := func(share func(p int) float64) {
		theta := make([]float64, len(region.Min))
		for p := range theta {
			u := share(p)
			theta[p] = (1-u)*region.Min[p] + u*region.Max[p]
		}
		region.Project(theta)
		points = append(points, theta)
	}
	random := rand.New(queue.NewStream(0, 0, "probes"))
	add(func(int) float64 { return 0.5 })
	for i := range each + 1 {
		add(func(int) float64 { return float64(i) / each })
	}
	for i := range each {
		add(func(p int) float64 {
			if p < 6 { // each = 2⁶
				return float64(i >> p & 1)
			}
			return float64(random.IntN(2))
		})
		add(func(int) float64 { return random.Float64() })
	}
	return points
}

// probesFor adds the two points at which f is least and greatest if it is linear.
func (r *reader) probesFor(f queue.Func) [][]float64 {
	region, middle := r.Optimizer.Region, r.probes[0]
	slope := make([]float64, len(middle))
	f(middle, slope)
	far := 1e4 * floats.Distance(region.Min, region.Max, math.Inf(1)) / floats.Norm(slope, math.Inf(1))
	points := slices.Clip(r.probes)
	for _, step := range []float64{-far, far} {
		theta := floats.AddScaledTo(make([]float64, len(middle)), middle, step, slope)
		if numeric.Finite(floats.Sum(theta)) {
			region.Project(theta)
			if region.Contains(theta) {
				points = append(points, theta)
			}
		}
	}
	return points
}

// A rule says which finite values a formula may take.
type rule struct {
	allows func(x float64) bool
	words  string
}

// brokenBy states the rule, unless x is not even finite.
func (r rule) brokenBy(x float64) string {
	return either(numeric.Finite(x), ", and must be "+r.words, "")
}

// shareRounding is by how much shares may miss 0 or their sum of 1.
const shareRounding = 1e-8

var (
	anyValue    = rule{func(float64) bool { return true }, "finite"}
	notNegative = rule{func(x float64) bool { return x >= 0 }, "finite and not negative"}
	positive    = rule{func(x float64) bool { return x > 0 }, "finite and above 0"}
	aShare      = rule{func(x float64) bool { return x >= -shareRounding }, "a share, which cannot be negative"}
)

// ofTheta reads a formula in the parameters, which must keep a rule all over the region.
func (r *reader) ofTheta(v document.Value, byDefault *formula.Formula, rule rule) *formula.Formula {
	f := r.formula(v, byDefault, r.Names()...)
	if f != nil && !r.failed() {
		r.probe(v, f, rule)
		r.noteSteps(v, f)
	}
	return f
}

// noteSteps marks the parameters of which f is a step function.
func (r *reader) noteSteps(v document.Value, f *formula.Formula) {
	const lines = 4 // the last probes: two corners and two scattered points
	for _, i := range f.Variables() {
		p := &r.Parameters[i]
		if p.StepsIn == "" && f.Jumps(i, p.Min, p.Max, r.probes[len(r.probes)-lines:]) {
			p.StepsIn = v.Path()
		}
	}
}

func (r *reader) probe(v document.Value, f *formula.Formula, rule rule) {
	if x, ok := f.Constant(); ok {
		if !numeric.Finite(x) || !rule.allows(x) {
			v.Failf("is %s: it must be %s", inWords(x), rule.words)
		}
		return
	}
	const remedy = "narrow the bounds, add a constraint, or change the formula"
	region, compiled, grad := r.Optimizer.Region, f.Func(), make([]float64, len(r.Parameters))
	points := r.probesFor(compiled)
	for _, theta := range points {
		if x := compiled(theta, nil); !numeric.Finite(x) || !rule.allows(x) {
			v.Failf("%.80s is %s at %s%s: %s", f, inWords(x), r.point(theta, f.Variables()), rule.brokenBy(x), remedy)
			return
		}
	}
	if pole := f.Pole(region.Min, region.Max, r.mayBeFeasible); pole != nil {
		v.Failf("%.80s is not finite at %s: %s", f, r.point(pole, f.Variables()), remedy)
		return
	}
	for _, theta := range points {
		compiled(theta, grad)
		if !numeric.Finite(floats.Norm(grad, 1)) {
			v.Failf("%.80s has no finite slope at %s, so θ would stick there: %s", f, r.point(theta, f.Variables()), remedy)
			return
		}
	}
}

// mayBeFeasible reports whether each constraint can be met in a box.
func (r *reader) mayBeFeasible(lo, hi []float64) bool {
	return !slices.ContainsFunc(r.Optimizer.Region.Constraints, func(c optimizer.Constraint) bool {
		return sumOf(c, lo) > c.Bound || c.Equal && sumOf(c, hi) < c.Bound
	})
}

// point spells some components of θ.
func (c *Config) point(theta []float64, components []int) string {
	const most = 8
	var parts []string
	for _, p := range components[:min(len(components), most)] {
		x := theta[p]
		if width := c.Parameters[p].Max - c.Parameters[p].Min; math.Abs(x) < 1e-30*width {
			x = 0
		}
		parts = append(parts, fmt.Sprintf("%s = %.6g", c.Parameters[p].Name, x))
	}
	if len(components) > most {
		parts = append(parts, "…")
	}
	return strings.Join(parts, ", ")
}

func inWords(x float64) string {
	switch {
	case math.IsNaN(x):
		return "undefined"
	case math.IsInf(x, 0):
		return "not finite"
	}
	return fmt.Sprintf("%.6g", x)
}

// sequence reads a formula in a count, which must keep a rule from 1 on. It
// returns nil for "auto".
func (r *reader) sequence(v document.Value, count string, rule rule) *formula.Formula {
	if v.Is("auto") {
		return nil
	}
	f := r.formula(v, nil, count)
	if f == nil {
		return nil
	}
	if _, ok := f.Constant(); ok {
		r.probe(v, f, rule)
		return f
	}
	last, compiled := 1e9, f.Scalar()
	if r.Budget > 0 {
		last = min(last, float64(r.Budget))
	}
	for n := 1.0; n <= last; n = max(n+1, math.Floor(n*1.01)) {
		x := compiled(n)
		if !numeric.Finite(x) || !rule.allows(x) {
			v.Failf("%.80s is %s at %s = %.0f, and must be %s for %[3]s = 1, 2, …: change the formula", f, inWords(x), count, n, rule.words)
			break
		}
		if n > 1 && (x > 1e30 || 0 < x && x < 1e-30) {
			break // geometric, and will leave the floats only long after it matters
		}
	}
	return f
}

// scalar compiles a formula in one variable. Nil stays nil.
func scalar(f *formula.Formula) func(float64) float64 {
	if f == nil {
		return nil
	}
	return f.Scalar()
}

// probeLoad follows the load, roughly, until the budget would be spent.
func (r *reader) probeLoad(v document.Value) {
	load := r.formulas.load
	if _, ok := load.Constant(); ok {
		r.probe(v, load, positive)
		return
	}
	gap, compiled := r.Traffic.Arrivals.Mean()/float64(r.Traffic.Replicas), load.Scalar()
	for t, jobs := 0.0, 0.0; t/gap < 1e9 && (r.Budget == 0 || jobs < 0.9*float64(r.Budget)); {
		x, step := compiled(t), max(gap, t/100)
		if !numeric.Finite(x) || x < 0 {
			v.Failf("%.80s is %s at t = %.6g, and must be finite and not negative: change the formula, or end the run sooner with optimizer.budget",
				load, inWords(x), t)
			return
		}
		t, jobs = t+step, jobs+x*step/gap
	}
}
