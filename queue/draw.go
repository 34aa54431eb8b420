package queue

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"
)

// Draw fills xs with independent values from the law. Drawing them in one call
// or in several gives the same values.
func (l Law) Draw(s *Stream, xs []float64) {
	switch f := l.form.(type) {
	case distuv.Exponential:
		s.exponentials(xs, l.mean)
	case atom:
		fill(xs, func() float64 { return l.mean })
	case distuv.Gamma:
		f.Src = s
		fill(xs, f.Rand)
	case distuv.LogNormal:
		f.Src = s
		fill(xs, f.Rand)
	case mixture:
		r := rand.New(s)
		fill(xs, func() float64 {
			if s.Float64() < f.p {
				return r.ExpFloat64() / f.fast.Rate
			}
			return r.ExpFloat64() / f.slow.Rate
		})
	case interface{ Quantile(p float64) float64 }:
		fill(xs, func() float64 { return f.Quantile(s.Float64()) })
	}
}

func fill(xs []float64, draw func() float64) {
	for i := range xs {
		xs[i] = draw()
	}
}
