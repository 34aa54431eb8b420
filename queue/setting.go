package queue

// Setting is a model evaluated at one θ.
type Setting struct {
	Stations []Terms

	model  *Model
	dAdmit []float64
}

// Terms are a station's coefficients at one θ, and their gradients.
type Terms struct {
	Scale    float64
	Overhead float64
	Share    float64
	Stretch  float64 // interarrival time over gap: 1 / (admit × share)

	DScale, DOverhead, DShare, DStretch []float64
}

// leastShare keeps the gaps of a station with no share finite.
const leastShare = 1e-6

// At returns the model evaluated at theta.
func (m *Model) At(theta []float64) *Setting {
	vector := func() []float64 { return make([]float64, m.Parameters) }
	s := &Setting{Stations: make([]Terms, len(m.Stations)), model: m, dAdmit: vector()}
	for i := range s.Stations {
		s.Stations[i] = Terms{
			Scale: 1, Share: 1, Stretch: 1,
			DScale: vector(), DOverhead: vector(), DShare: vector(), DStretch: vector(),
		}
	}
	s.Move(theta)
	return s
}

// Move evaluates the model anew at theta. It does not allocate.
func (s *Setting) Move(theta []float64) {
	m, admit := s.model, 1.0
	if m.Admit != nil {
		admit = m.Admit(theta, s.dAdmit)
	}
	for i := range s.Stations {
		station, t := &m.Stations[i], &s.Stations[i]
		if station.Scale != nil {
			t.Scale = station.Scale(theta, t.DScale)
		}
		if station.Overhead != nil {
			t.Overhead = station.Overhead(theta, t.DOverhead)
		}
		if station.Share != nil {
			t.Share = station.Share(theta, t.DShare)
		} else if m.Admit == nil {
			continue
		}
		share := max(t.Share, leastShare)
		t.Stretch = 1 / (admit * share)
		for p := range t.DStretch {
			t.DStretch[p] = -t.Stretch * (s.dAdmit[p]/admit + t.DShare[p]/share)
		}
	}
}
