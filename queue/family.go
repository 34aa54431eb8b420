package queue

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// Family is a law of the exponential class, with all that differ from it in
// scale alone. A value x tells them apart only through a statistic A(x), and a
// member is known by η, the mean of that statistic. So η can be estimated by a
// sample mean, and put into sums of A after they were taken.
type Family struct {
	kind  Kind
	shape float64
	unit  float64 // the law's mean: it keeps powers of x in range
	eta   float64
}

// Family returns the law's family. The exponential, gamma, Weibull and
// lognormal laws have one.
func (l Law) Family() (Family, bool) {
	f := Family{kind: l.kind, shape: l.shape, unit: l.mean}
	switch form := l.form.(type) {
	case distuv.Exponential, distuv.Gamma:
		f.eta = l.mean
	case distuv.Weibull:
		f.eta = math.Pow(form.Lambda/l.mean, l.shape)
	case distuv.LogNormal:
		f.eta = form.Mu
	default:
		return Family{}, false
	}
	return f, true
}

// Statistic returns A(x).
func (f *Family) Statistic(x float64) float64 {
	if f.kind == Weibull || f.kind == Lognormal {
		return f.curved(x)
	}
	return x
}

func (f *Family) curved(x float64) float64 {
	if f.kind == Weibull {
		return math.Pow(x/f.unit, f.shape)
	}
	return math.Log(max(x, 1e-12*f.unit)) // a log may round a short time to zero
}

// Eta returns η for the law that the family came from.
func (f *Family) Eta() float64 { return f.eta }

// Slope returns the c for which c·(A(x) − η) is the score of x: the derivative
// of its log density with respect to the logarithm of the scale.
func (f *Family) Slope(eta float64) float64 {
	switch {
	case f.kind == Lognormal:
		return 1 / f.shape
	case eta > 0:
		return f.shape / eta
	default:
		return 0 // every value was zero, and scale changes nothing
	}
}

// LogRatio returns the a and b for which a·A(x) + b is the log likelihood ratio
// of x under the member η scaled by r, against that member itself.
func (f *Family) LogRatio(eta, r float64) (a, b float64) {
	logR := math.Log(r)
	switch f.kind {
	case Lognormal:
		return logR / f.shape, -logR * (eta + logR/2) / f.shape
	case Weibull:
		return (1 - math.Pow(r, -f.shape)) / eta, -f.shape * logR
	default:
		return f.shape * (1 - 1/r) / eta, -f.shape * logR
	}
}
