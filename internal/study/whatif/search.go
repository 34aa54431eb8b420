package whatif

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/numeric"
)

// A search finds the best θ of a study. On the study's fixed jobs that is a
// deterministic problem, with gradients but with kinks, and each probe is a pass
// over the jobs. So it steps to the optimum of a quadratic model within a trust
// region, and keeps a step only if it is an improvement.
type search struct {
	*study
	hasTarget bool
	target    float64
	seen      []*probe // that may be the optimum
}

const (
	mostSteps  = 200
	resolution = 1e-5 // of the optimum, as a share of each parameter's size
)

func newSearch(s *study) *search {
	return &search{study: s, hasTarget: s.config.Optimizer.HasTarget, target: s.config.Optimizer.Target}
}

// from returns the optimum near the best of the seeds, or nil if none is eligible.
func (s *search) from(ctx context.Context, seeds []probe) (*probe, error) {
	for i := range seeds {
		s.admit(&seeds[i])
	}
	if len(s.seen) == 0 {
		return nil, nil
	}
	last, err := s.descend(ctx, s.best())
	if err != nil || !s.hasTarget {
		return last, err
	}
	best, err := s.tighten(ctx)
	if err == nil {
		best.fenced = last.fenced
	}
	return best, err
}

// admit reports whether p is eligible. Every replay is: it is exact for its jobs.
func (s *search) admit(p *probe) bool {
	if !p.reliable && s.method != Replay {
		return false
	}
	s.seen = append(s.seen, p)
	return true
}

func (s *search) excess(p *probe) float64 { return max(p.measure-s.target, 0) }

// best returns the best probe so far.
func (s *search) best() *probe {
	best := s.seen[0]
	for _, p := range s.seen {
		if !s.hasTarget && p.measure+p.cost < best.measure+best.cost ||
			s.hasTarget && (s.excess(p) < s.excess(best) || s.excess(p) == s.excess(best) && p.cost < best.cost) {
			best = p
		}
	}
	return best
}

func (s *search) probe(ctx context.Context, theta []float64) (*probe, error) {
	probes, err := s.evaluate(ctx, [][]float64{theta})
	if err != nil {
		return nil, err
	}
	return &probes[0], nil
}

func (s *search) descend(ctx context.Context, at *probe) (*probe, error) {
	region := s.config.Optimizer.Region
	m, radius, fenced := newModel(region, at), 0.25, false
	for range mostSteps {
		theta, price := m.step(at, radius, s.hasTarget, s.target)
		length := s.distance(at.theta, theta)
		if length < resolution || !region.Contains(theta) {
			break
		}
		next, err := s.probe(ctx, theta)
		if err != nil {
			return nil, err
		}
		eligible := s.admit(next)
		if eligible {
			m.learn(at, next)
		}
		// Behind a fence, it is the radius that keeps the steps short, and not the model.
		fenced = !eligible || fenced && length > radius/2
		if eligible && s.improves(at, next, price) {
			at, radius = next, min(max(radius, 2*length), 0.5)
		} else {
			radius = length / 3
		}
	}
	at.fenced = fenced
	return at, nil
}

// improves reports whether to move from p to q. Under a target, going over it
// costs twice the price of the measure, which makes the penalty exact.
func (s *search) improves(p, q *probe, price float64) bool {
	change := q.measure - p.measure
	switch {
	case s.hasTarget && price == 0 && s.excess(q) > s.excess(p):
		return false // the model saw no danger
	case s.hasTarget:
		change = 2 * price * (s.excess(q) - s.excess(p))
	case s.method == IPALR:
		// Its gradient is far less noisy than the slope of its value, so the optimum
		// is where that is zero.
		step := floats.SubTo(make([]float64, len(p.theta)), q.theta, p.theta)
		slopes := floats.Dot(p.gradient, step) + floats.Dot(q.gradient, step) + floats.Dot(p.dCost, step) + floats.Dot(q.dCost, step)
		return slopes < 0
	}
	return change+q.cost-p.cost < 0
}

// tighten bisects between the best θ that meets the target and the nearest cheaper
// one, which does not. The descent ends on either side of the limit.
func (s *search) tighten(ctx context.Context) (*probe, error) {
	good := s.best()
	var bad *probe
	for _, p := range s.seen {
		if p.cost < good.cost && (bad == nil || s.distance(good.theta, p.theta) < s.distance(good.theta, bad.theta)) {
			bad = p
		}
	}
	for bad != nil && s.excess(good) == 0 && s.distance(good.theta, bad.theta) > resolution {
		middle := floats.AddTo(make([]float64, len(good.theta)), good.theta, bad.theta)
		floats.Scale(0.5, middle)
		p, err := s.probe(ctx, middle)
		if err != nil {
			return nil, err
		}
		if s.admit(p) && s.excess(p) == 0 {
			good = p
		} else {
			bad = p
		}
	}
	return s.best(), nil
}

// distance returns the largest change of a parameter, as a share of its size.
func (s *search) distance(from, to []float64) float64 {
	region, most := &s.config.Optimizer.Region, 0.0
	for p, x := range from {
		if size := numeric.Size(x, region.Min[p], region.Max[p]); size > 0 {
			most = max(most, math.Abs(to[p]-x)/size)
		}
	}
	return most
}
