package guard

import "slices"

// A Stride is how far one update may move a parameter; 0 is no limit.
type Stride struct {
	Rise float64 `json:"rise,omitempty"`
	Fall float64 `json:"fall,omitempty"`
}

// Strides returns the stride of each parameter.
func (r Rails) Strides() []Stride {
	strides := make([]Stride, len(r.Parameters))
	for i, p := range r.Parameters {
		strides[i] = Stride{p.MaxRise, p.MaxFall}
	}
	return strides
}

// Inherit returns the rails for a theta that was published under others, which had
// the given strides. The shorter of two strides holds. Where theta lies beyond a
// bound, that bound gives way, so that theta comes back by strides and not at once.
func (r Rails) Inherit(strides []Stride, theta []float64) Rails {
	r.Parameters, r.Region.Min, r.Region.Max = slices.Clone(r.Parameters), slices.Clone(r.Region.Min), slices.Clone(r.Region.Max)
	for i, stride := range strides {
		p := &r.Parameters[i]
		p.MaxRise, p.MaxFall = shorter(p.MaxRise, stride.Rise), shorter(p.MaxFall, stride.Fall)
		if p.MaxRise > 0 && theta[i] < p.Min {
			p.Min, r.Region.Min[i] = theta[i], theta[i]
		}
		if p.MaxFall > 0 && theta[i] > p.Max {
			p.Max, r.Region.Max[i] = theta[i], theta[i]
		}
	}
	return r
}

func shorter(a, b float64) float64 {
	if a > 0 && b > 0 {
		return min(a, b)
	}
	return max(a, b)
}
