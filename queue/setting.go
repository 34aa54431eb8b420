package queue

// Setting is a model evaluated at one θ.
type Setting struct {
	Stations []Terms

	bindings  []binding
	stretches bool // whether anything changes the gaps
	admit     float64
	dAdmit    []float64
}

// A binding says where one of the model's functions puts its results.
type binding struct {
	f     Func
	value *float64
	grad  []float64
}

// Terms are a station's coefficients at one θ, and their gradients.
type Terms struct {
	Servers  int // at least 1
	Scale    float64
	Overhead float64
	Share    float64
	Stretch  float64 // interarrival time over gap: 1 / (admit × share)

	DScale, DOverhead, DShare, DStretch []float64
}

// Utilization returns the fraction of the time that each server is busy, for jobs
// of this mean gap and mean work. From 1 up, the backlog grows without end.
func (t *Terms) Utilization(gap, work float64) float64 {
	return (t.Overhead + t.Scale*work) / (t.Stretch * gap * float64(t.Servers))
}

// leastShare keeps the gaps of a station with no share finite. More would
// give it jobs, and less would lose the precision of its times.
const leastShare = 1e-6

// At returns the model evaluated at theta.
func (m *Model) At(theta []float64) *Setting {
	vector := func() []float64 { return make([]float64, m.Parameters) }
	s := &Setting{Stations: make([]Terms, len(m.Stations)), admit: 1, dAdmit: vector(), stretches: m.Admit != nil}
	bind := func(f Func, value *float64, grad []float64) {
		if f != nil {
			s.bindings = append(s.bindings, binding{f, value, grad})
		}
	}
	bind(m.Admit, &s.admit, s.dAdmit)
	for i, station := range m.Stations {
		t := &s.Stations[i]
		*t = Terms{
			Servers: station.servers(), Scale: 1, Share: 1, Stretch: 1,
			DScale: vector(), DOverhead: vector(), DShare: vector(), DStretch: vector(),
		}
		bind(station.Scale, &t.Scale, t.DScale)
		bind(station.Overhead, &t.Overhead, t.DOverhead)
		bind(station.Share, &t.Share, t.DShare)
		s.stretches = s.stretches || station.Share != nil
	}
	s.Move(theta)
	return s
}

// Move evaluates the model anew at theta. It does not allocate.
func (s *Setting) Move(theta []float64) {
	for i := range s.bindings {
		b := &s.bindings[i]
		*b.value = b.f(theta, b.grad)
	}
	if s.stretches {
		s.stretch()
	}
}

func (s *Setting) stretch() {
	for i := range s.Stations {
		t := &s.Stations[i]
		share := max(t.Share, leastShare)
		t.Stretch = 1 / (s.admit * share)
		for p := range t.DStretch {
			t.DStretch[p] = -t.Stretch * (s.dAdmit[p]/s.admit + t.DShare[p]/share)
		}
	}
}
