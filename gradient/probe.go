package gradient

import (
	"math"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/queue"
)

// probe measures the curvature: it replays the jobs at θ and a little to one side
// in each parameter, and takes the differences of the sample paths' gradients.
//
// It works in rounds, each from a copy of the real queue, on alternate sides so
// that their errors cancel. Once the memory is long it rests between rounds, and
// then costs less than one replay, however many parameters there are.
type probe struct {
	Paths fixed[path]  `json:"paths"` // one a parameter, then the one at θ
	Axes  fixed[shift] `json:"axes"`
	Below bool         `json:"below"`

	Running bool    `json:"running"`
	Jobs    float64 `json:"jobs"` // in this round or the last
	Rested  float64 `json:"rested"`

	point, curvature []float64
}

// shift is how far to one side a parameter is moved. That shrinks where the
// gradient changes fast, as it does close to overload.
type shift struct {
	Share  float64 `json:"share"` // of the parameter's size
	Change float64 `json:"change"`
	Base   float64 `json:"base"`
	// Bend is the recent relative change of the gradient, over that of the parameter.
	Bend float64 `json:"bend"`
}

const leastShift, mostShift = 0.001, 0.02

func newProbe(m *queue.Model, o *spec) probe {
	d := m.Parameters
	pr := probe{Axes: make(fixed[shift], d), point: make([]float64, d), curvature: make([]float64, d*d)}
	for range d + 1 {
		pr.Paths = append(pr.Paths, newPath(m, o, blurred, true))
	}
	return pr
}

func (pr *probe) begin(e *Estimator) {
	memory := e.Batch.Memory
	paths := float64(len(pr.Paths))
	duty := numeric.Clamp(min(2048, 16384/paths)/(memory+1), 1/(2*paths), 1)
	if pr.Running && pr.Jobs >= max(256, memory*duty/8) {
		pr.Running, pr.Rested = false, 0
		for i := range pr.Paths {
			pr.Paths[i].empty()
		}
	}
	if !pr.Running && pr.Rested*duty >= pr.Jobs*(1-duty) {
		pr.Running, pr.Jobs, pr.Below = true, 0, !pr.Below
		for i := range pr.Paths {
			pr.Paths[i].follow(e.real)
		}
		for p := range pr.Axes {
			if pr.Axes[p].adapt(); e.model.Overtakes() {
				pr.Axes[p].Share = mostShift // jobs that swap places are noise in any less
			}
		}
	}
	if pr.Running {
		pr.place(e.real.Theta, e.opts)
	}
}

func (s *shift) adapt() {
	share := s.Share
	if change, base := math.Abs(s.Change), math.Abs(s.Base); share == 0 {
		share = mostShift
	} else if change > 0.3*base {
		share /= 2
	} else if change < 0.1*base {
		share *= 2
	}
	if bend := math.Abs(s.Change / (s.Base * s.Share)); numeric.Finite(bend) {
		s.Bend += (min(bend, 1/leastShift) - s.Bend) / 8
	}
	s.Share, s.Change, s.Base = numeric.Clamp(share, leastShift, mostShift), 0, 0
}

func (pr *probe) place(theta []float64, o *spec) {
	copy(pr.point, theta)
	for p, x := range theta {
		offset := pr.Axes[p].Share * numeric.Size(x, o.Min[p], o.Max[p])
		if x+offset > o.Max[p] || pr.Below && x-offset >= o.Min[p] {
			offset = -offset
		}
		pr.point[p] = x + offset
		pr.Paths[p].begin(pr.point)
		pr.point[p] = x
	}
	pr.Paths[len(theta)].begin(theta)
}

func (pr *probe) feed(jobs *queue.Jobs) {
	if pr.Running {
		for i := range pr.Paths {
			pr.Paths[i].serve(jobs)
		}
	}
}

// end returns the curvature over the batch's jobs, or nil if it was resting.
func (pr *probe) end(jobs float64) []float64 {
	if !pr.Running {
		pr.Rested += jobs
		return nil
	}
	pr.Jobs += jobs
	d := len(pr.Axes)
	base := &pr.Paths[d]
	clear(pr.curvature)
	for p := range d {
		side := &pr.Paths[p]
		pr.Axes[p].Change += side.Gradient[p] - base.Gradient[p]
		pr.Axes[p].Base += base.Gradient[p]
		if offset := side.Theta[p] - base.Theta[p]; offset != 0 {
			for q, g := range side.Gradient {
				pr.curvature[p*d+q] = (g - base.Gradient[q]) / (offset * jobs)
			}
		}
	}
	return pr.curvature
}
