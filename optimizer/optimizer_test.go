package optimizer_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/optimizer"
)

// bowl is the measure 1 + ½(θ − centre)ᵀH(θ − centre), whose value and gradient
// have noise of variance 1 a sample.
type bowl struct {
	centre, hessian []float64
	random          *rand.Rand
	blind           bool // whether it withholds its curvature
}

func newBowl(run int, centre, hessian []float64) *bowl {
	return &bowl{centre: centre, hessian: hessian, random: rand.New(rand.NewPCG(1, uint64(run)))}
}

func (b *bowl) observe(theta []float64) *optimizer.Observation {
	const size = 16
	d := len(theta)
	noise := func() float64 { return b.random.NormFloat64() / math.Sqrt(size) }
	obs := &optimizer.Observation{Size: size, Value: 1 + noise(), Gradient: make([]float64, d), Curvature: b.hessian}
	for p := range d {
		for q := range d {
			obs.Gradient[p] += b.hessian[p*d+q] * (theta[q] - b.centre[q])
		}
		obs.Value += obs.Gradient[p] * (theta[p] - b.centre[p]) / 2
		obs.Gradient[p] += noise()
	}
	if b.blind {
		obs.Curvature = nil
	}
	return obs
}

func (b *bowl) descend(t rapid.TB, o *optimizer.Optimizer, samples int) *optimizer.Optimizer {
	t.Helper()
	for range samples / 16 {
		if err := o.Step(b.observe(o.Theta())); err != nil {
			t.Fatal(err)
		}
	}
	return o
}

func box(d int, lo, hi float64) optimizer.Region {
	return optimizer.Region{Min: slices.Repeat([]float64{lo}, d), Max: slices.Repeat([]float64{hi}, d)}
}

func start(t rapid.TB, opts optimizer.Options, theta ...float64) *optimizer.Optimizer {
	t.Helper()
	o, err := optimizer.New(theta, opts)
	if err != nil {
		t.Fatal(err)
	}
	return o
}

// reward is the cost −Σθ.
func reward(theta, grad []float64) (cost float64) {
	for p, x := range theta {
		if cost -= x; grad != nil {
			grad[p] = -1
		}
	}
	return cost
}

func TestAGivenGainIsAppliedExactly(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		o := start(r, optimizer.Options{Region: box(1, -1, 2), Cost: reward, Step: func(n float64) float64 { return 3 / n }, Average: true}, 0.5)
		theta, sum := 0.5, 0.0
		for i, g := range rapid.SliceOf(rapid.Float64Range(-5, 5)).Draw(r, "gradients") {
			if err := o.Step(&optimizer.Observation{Size: float64(i + 1), Gradient: []float64{g}}); err != nil {
				r.Fatal(err)
			}
			n := float64(i + 1)
			theta = min(max(theta-3/n*(g-1), -1), 2)
			if sum += theta; o.Theta()[0] != theta || math.Abs(o.Recommended()[0]-sum/n) > 1e-12 {
				r.Fatalf("step %g gives %v with mean %v, want %g with mean %g", n, o.Theta(), o.Recommended(), theta, sum/n)
			}
		}
	})
}

// The least possible variance is H⁻²/k. The gain factor a = 1.3 multiplies it by
// a²/(2a − 1), and averaging the iterates as well by 2a/(2a − 1).
func TestTheAutomaticGainIsEfficientAndItsIntervalHonest(t *testing.T) {
	const runs, samples = 500, 30_000
	for average, factor := range map[bool]float64{false: 1.69 / 1.6, true: 2.6 / 1.6} {
		var squares, covered []float64
		for run := range runs {
			b := newBowl(run, []float64{3, 5}, []float64{2, 1, 1, 2})
			o := b.descend(t, start(t, optimizer.Options{Region: box(2, 1, 20), Average: average}, 15, 2), samples)
			miss := o.Recommended()[0] - 3
			squares, covered = append(squares, miss*miss*samples), append(covered, 0)
			if interval := o.Interval(); interval != nil && interval[0][0] <= 3 && 3 <= interval[0][1] {
				covered[run] = 1
			}
		}
		testkit.MeanIs(t, "k·variance", squares, factor*5/9)
		testkit.MeanIs(t, "coverage", covered, 0.95)
	}
}

func TestTheAutomaticGainHasNoUnit(t *testing.T) {
	const unit = 1 << 30 // a power of two changes no rounding
	small, large := start(t, optimizer.Options{Region: box(1, 1, 20)}, 15), start(t, optimizer.Options{Region: box(1, unit, 20*unit)}, 15*unit)
	b := newBowl(0, []float64{3}, []float64{2})
	for range 2000 {
		obs := b.observe(small.Theta())
		scaled := &optimizer.Observation{Size: obs.Size, Gradient: []float64{obs.Gradient[0] / unit}, Curvature: []float64{2.0 / unit / unit}}
		if err := cmp.Or(small.Step(obs), large.Step(scaled)); err != nil {
			t.Fatal(err)
		}
	}
	if got, want := large.Theta()[0]/unit, small.Theta()[0]; got != want {
		t.Errorf("θ is %v in one unit and %v in the other", want, got)
	}
}

func TestTheAutomaticGainReachesTheOptimum(t *testing.T) {
	simplex := box(2, 0, 4)
	simplex.Constraints = []optimizer.Constraint{{Sum: []int{0, 1}, Bound: 4, Equal: true}}
	for name, c := range map[string]struct {
		opts  optimizer.Options
		blind bool
		want  float64
	}{
		"without curvature": {optimizer.Options{Region: box(2, 0, 9)}, true, 3},
		"through zero":      {optimizer.Options{Region: box(2, -9, 9)}, false, 3},
		"on a constraint":   {optimizer.Options{Region: simplex}, false, 1.5}, // where θ₁ − 3 = 3(θ₂ − 3)
		// θ₁ − 3 = 3(θ₂ − 3) = x, and 1 + x²/2 + x²/6 = 7
		"under a target": {optimizer.Options{Region: box(2, 0, 9), Cost: reward, HasTarget: true, Target: 7}, false, 6},
		"out of reach":   {optimizer.Options{Region: box(2, 0, 9), Cost: reward, HasTarget: true, Target: 0.5}, false, 3},
	} {
		var finals []float64
		for run := range 30 {
			b := newBowl(run, []float64{3, 3}, []float64{1, 0, 0, 3})
			b.blind = c.blind
			o := b.descend(t, start(t, c.opts, -8, 4), 40_000)
			if finals = append(finals, o.Theta()[0]); math.Abs(o.Theta()[0]-c.want) > 0.15 || o.Unreachable() != (name == "out of reach") {
				t.Errorf("%s: θ = %v, unreachable %t", name, o.Theta(), o.Unreachable())
			}
		}
		testkit.MeanIs(t, name, finals, c.want)
	}
}

func TestAGivenGainMeetsATarget(t *testing.T) {
	var finals []float64
	for run := range 20 {
		opts := optimizer.Options{Region: box(1, 0, 9), Cost: reward, HasTarget: true, Target: 3, Step: func(n float64) float64 { return 8 / (20 + n) }}
		finals = append(finals, newBowl(run, []float64{3}, []float64{1}).descend(t, start(t, opts, 4), 160_000).Theta()[0])
	}
	testkit.MeanIs(t, "θ", finals, 5)
}

func TestAMovedOptimumIsFoundAgain(t *testing.T) {
	for _, told := range []bool{true, false} {
		b := newBowl(0, []float64{3}, []float64{1})
		o := b.descend(t, start(t, optimizer.Options{Region: box(1, 1, 20)}, 5), 100_000)
		b.centre[0] = 4
		samples := 300_000 // a gain that only decayed would leave θ 0.17 short
		if told {
			o.Forget(0)
			if samples = 20_000; o.Interval() != nil {
				t.Error("the old interval stands")
			}
		}
		if b.descend(t, o, samples); math.Abs(o.Theta()[0]-4) > 4/math.Sqrt(o.Memory()) {
			t.Errorf("told %t: θ = %v, with a memory of %g", told, o.Theta(), o.Memory())
		}
	}
}

func TestThetaStaysInTheRegionWhateverIsObserved(t *testing.T) {
	region := box(3, 0, 1)
	region.Constraints = []optimizer.Constraint{{Sum: []int{0, 1, 2}, Bound: 1, Equal: true}, {Sum: []int{0, 1}, Bound: 0.7}}
	wild := rapid.OneOf(rapid.Float64Range(-9, 9), rapid.Float64Range(-1e30, 1e30), rapid.SampledFrom([]float64{0, math.NaN(), math.Inf(1), 1e308}))
	testkit.Check(t, func(r *rapid.T) {
		opts := optimizer.Options{Region: region, Cost: reward, Average: rapid.Bool().Draw(r, "average"), HasTarget: rapid.Bool().Draw(r, "target"), Target: 1}
		if rapid.Bool().Draw(r, "given") {
			opts.Step = func(n float64) float64 { return 1 / n }
		}
		o := start(r, opts, 1, 1, 1)
		for range 30 {
			err := o.Step(&optimizer.Observation{
				Size: 10, Value: wild.Draw(r, "value"),
				Gradient: rapid.SliceOfN(wild, 3, 3).Draw(r, "gradient"), Curvature: rapid.SliceOfN(wild, 9, 9).Draw(r, "curvature"),
			})
			if err != nil && !errors.Is(err, optimizer.ErrNotFinite) || !region.Contains(o.Theta()) || !region.Contains(o.Recommended()) {
				r.Fatalf("θ = %v, recommended %v: %v", o.Theta(), o.Recommended(), err)
			}
			if _, err := json.Marshal(o); err != nil {
				r.Fatal(err)
			}
		}
	})
}

func TestAStoredOptimizerGoesOnAsItWould(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		opts := optimizer.Options{Region: box(2, 1, 9), Cost: reward, Average: rapid.Bool().Draw(r, "average"), HasTarget: rapid.Bool().Draw(r, "target"), Target: 4}
		cut := 16 * rapid.IntRange(0, 200).Draw(r, "cut")
		fresh := func() *bowl { return newBowl(0, []float64{3, 5}, []float64{2, 1, 1, 2}) }
		whole := fresh().descend(r, start(r, opts, 8, 8), 4000)

		b, resumed := fresh(), start(r, opts, 1, 1)
		data, err := json.Marshal(b.descend(r, start(r, opts, 8, 8), cut))
		if err := cmp.Or(err, json.Unmarshal(data, resumed)); err != nil {
			r.Fatal(err)
		}
		b.descend(r, resumed, 4000-cut)
		if !slices.Equal(whole.Recommended(), resumed.Recommended()) || !reflect.DeepEqual(whole.Interval(), resumed.Interval()) {
			r.Fatalf("got %v, want %v", resumed.Recommended(), whole.Recommended())
		}
	})
}

func TestAStoredThetaMovesIntoNewBounds(t *testing.T) {
	data, err := json.Marshal(start(t, optimizer.Options{Region: box(1, 0, 9)}, 8))
	narrow := start(t, optimizer.Options{Region: box(1, 0, 5)}, 1)
	if err := cmp.Or(err, json.Unmarshal(data, narrow)); err != nil || narrow.Theta()[0] != 5 {
		t.Errorf("θ = %v: %v", narrow.Theta(), err)
	}
	if json.Unmarshal(data, start(t, optimizer.Options{Region: box(2, 0, 9)}, 1, 1)) == nil {
		t.Error("the state of one parameter was taken for two")
	}
}
