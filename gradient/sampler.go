package gradient

import (
	"cmp"
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/queue"
)

// A Sampler estimates the gradient of a [System] from independent samples. Its
// results depend on the seed and the calls so far, and on nothing else.
type Sampler struct {
	system System
	opts   Options
	times  scaledTimes
	random *Random
	stream queue.Stream // at the start of the sample in hand

	drawn    uint64
	batches  float64
	baseline runningMean
	point    []float64
}

// NewSampler returns a sampler for the method IPA, FDC or LR. Auto is FDC, which
// asks nothing of the system. Of the other options it uses the bounds, the seed,
// Delta, Forward, Baseline and Curvature.
func NewSampler(system System, opts Options) (*Sampler, error) {
	s := &Sampler{system: system, opts: opts, point: make([]float64, len(opts.Min))}
	if len(opts.Min) == 0 || len(opts.Min) != len(opts.Max) {
		return nil, refuse("bounds", "Min and Max need a value for each parameter, not %d and %d", len(opts.Min), len(opts.Max))
	}
	if cmp.Or(opts.Method, Auto) == Auto {
		s.opts.Method = FDC
	}
	if !slices.Contains([]Method{IPA, FDC, LR}, s.opts.Method) {
		return nil, refuse("method", "a system takes ipa, fdc or lr, not %q", opts.Method)
	}
	if err := s.readLaws(); err != nil {
		return nil, err
	}
	if s.opts.Method == LR && s.times.laws == nil {
		return nil, refuse("method", "lr needs a likelihood ratio, %s: use ipa or fdc", noRatio)
	}
	s.random = newRandom(new(queue.Stream), &s.times)
	return s, nil
}

const noRatio = "and there is none unless θ only scales random times, as in a gradient.Scaled system"

func (s *Sampler) readLaws() error {
	scaled, ok := s.system.(Scaled)
	if !ok {
		return nil
	}
	t := &s.times
	if t.laws, t.tallies = scaled.Laws(), make([]tally, len(s.point)); len(t.laws) != len(s.point) {
		return refuse("bounds", "the system has %d laws, and the bounds are of %d parameters", len(t.laws), len(s.point))
	}
	for p, law := range t.laws {
		family, ok := law.Family()
		if !ok {
			return refuse("method", "parameter %d must scale an exponential, gamma, Weibull or lognormal law, not %q", p, law.Kind())
		}
		if !(s.opts.Min[p] > 0) {
			return refuse("bounds", "parameter %d is a scale, so its Min must be above 0, not %g", p, s.opts.Min[p])
		}
		t.families = append(t.families, family)
	}
	return nil
}

// next moves on to the random numbers of a new sample.
func (s *Sampler) next() {
	s.stream = *queue.NewStream(s.opts.Seed, s.drawn, "sample")
	s.drawn++
}

// sample runs the system at theta on the present random numbers.
func (s *Sampler) sample(theta, grad []float64) float64 {
	*s.random.stream, s.times.theta = s.stream, theta
	clear(s.times.tallies)
	clear(grad)
	return s.system.Sample(theta, s.random, grad)
}

// Estimate returns the means of n new samples at theta, which must be within the
// bounds. Jobs and Weight count the samples. From two on, there is a Variance.
func (s *Sampler) Estimate(theta []float64, n int64) *Estimate {
	if n <= 0 {
		return &Estimate{}
	}
	d := len(theta)
	est := &Estimate{Jobs: n, Weight: float64(n), Gradient: make([]float64, d)}
	grad, squares := make([]float64, d), make([]float64, d)
	if s.opts.Curvature {
		est.Curvature = make([]float64, d*d)
	}
	s.batches++
	share := 0.08 * math.Pow(1+(float64(s.drawn)+est.Weight)/1000, -1.0/5) // as for a share of jobs: the system may jump
	for i := range n {
		s.next()
		value := s.differentiate(theta, share, grad)
		est.Value += (value - est.Value) / float64(i+1)
		for p, g := range grad {
			surprise := g - est.Gradient[p]
			est.Gradient[p] += surprise / float64(i+1)
			squares[p] += surprise * (g - est.Gradient[p])
		}
		if est.Curvature != nil && i%probeEvery == 0 {
			s.bend(est.Curvature, theta, share, grad, float64((n+probeEvery-1)/probeEvery))
		}
		s.baseline.add(value)
		s.baseline.close(float64(s.drawn), recency)
	}
	if est.Delay = est.Value; n > 1 {
		for p := range squares {
			squares[p] /= est.Weight * (est.Weight - 1)
		}
		est.Variance, est.Freedom = squares, int(min(n-1, math.MaxInt32))
	}
	return est
}

// differentiate returns the present sample's value, and stores its estimate of
// the gradient. Without a Delta, FDC moves each parameter by a share of its size.
func (s *Sampler) differentiate(theta []float64, share float64, grad []float64) float64 {
	o := &s.opts
	if o.Method == IPA {
		return s.sample(theta, grad)
	}
	value := s.sample(theta, nil)
	if o.Method == LR {
		b := s.baseline.Mean
		if o.Baseline.None || o.Baseline.Fixed {
			b = o.Baseline.Value * indicator(!o.Baseline.None)
		}
		for p, t := range s.times.tallies {
			f := &s.times.families[p]
			grad[p] = (value - b) * f.Slope(f.Eta()) * (t.statistic - f.Eta()*t.count) / theta[p]
		}
		return value
	}
	copy(s.point, theta)
	for p, x := range theta {
		size := numeric.Size(x, o.Min[p], o.Max[p])
		offset := share * size
		if o.Delta != nil {
			offset = max(o.Delta(s.batches), 1e-10*size)
		}
		lo, hi := max(x-offset, o.Min[p]), min(x+offset, o.Max[p])
		if o.Forward && hi > x {
			lo = x
		}
		at := func(y float64) float64 {
			if s.point[p] = y; y == x {
				return value
			}
			return s.sample(s.point, nil)
		}
		if grad[p] = 0; hi > lo {
			grad[p] = (at(hi) - at(lo)) / (hi - lo)
		}
		s.point[p] = x
	}
	return value
}

// probeEvery is how many samples there are to one that also gives a curvature.
const probeEvery = 4

// bend adds the present sample's part, of so many, to the curvature: how its
// gradient changes a little to one side. The sides take turns, so their errors cancel.
func (s *Sampler) bend(curvature, theta []float64, share float64, grad []float64, parts float64) {
	o, d := &s.opts, len(theta)
	moved, other := slices.Clone(theta), make([]float64, d)
	for p, x := range theta {
		offset := 0.05 * numeric.Size(x, o.Min[p], o.Max[p])
		if x+offset > o.Max[p] || s.drawn/probeEvery%2 == 1 && x-offset >= o.Min[p] {
			offset = -offset
		}
		if moved[p] = numeric.Clamp(x+offset, o.Min[p], o.Max[p]); moved[p] != x {
			s.differentiate(moved, share, other)
			for q, g := range other {
				curvature[p*d+q] += (g - grad[q]) / ((moved[p] - x) * parts)
			}
		}
		moved[p] = x
	}
}

// Curve estimates the measure and its gradient at each of the points, from n new
// samples at start: by IPA-LR if the method is IPA, and by SF-LR if it is LR. The
// system must be [Scaled].
func (s *Sampler) Curve(start []float64, n int64, points [][]float64) ([]Point, error) {
	pathwise := s.opts.Method == IPA
	switch {
	case s.times.laws == nil:
		return nil, refuse("method", "a curve needs a likelihood ratio, %s: estimate at each point", noRatio)
	case s.opts.Method == FDC:
		return nil, refuse("method", "a curve takes ipa or lr, not fdc")
	}
	curve := make([]reweighing, len(points))
	for i, theta := range points {
		tilts := make([]tilt, len(theta))
		for p, x := range theta {
			tilts[p] = newTilt(s.times.laws[p], x/start[p], make([]float64, len(theta)))
			tilts[p].dLogScale[p] = 1 / x
		}
		curve[i] = newReweighing(tilts, len(theta), pathwise)
	}
	var grad []float64
	if pathwise {
		grad = make([]float64, len(start))
	}
	for range n {
		s.next()
		d := draw{size: 1, value: s.sample(start, grad), times: s.times.tallies}
		for p, g := range grad {
			d.times[p].derivative = g * start[p]
		}
		for i := range curve {
			curve[i].add(&d)
		}
	}
	return pointsOf(curve), nil
}
