package tuner

import (
	"slices"

	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/queue"
)

// A simulation plays the service: it pushes jobs through the model, and reports
// them as real ones would be.
type simulation struct {
	Queue *queue.Replay `json:"queue"`
	Now   queue.Time    `json:"now"` // the latest arrival

	model   *queue.Model
	setting *queue.Setting
	theta   []float64 // where setting stands
	job     observed.Job
}

func newSimulation(p *problem.Problem) *simulation {
	return &simulation{Queue: queue.NewReplay(p.Model), model: p.Model, setting: p.Model.At(p.Start(0))}
}

func (s *simulation) fits() bool { return s.Queue != nil && s.model != nil }

func (s *simulation) serve(jobs queue.Jobs, theta []float64, report func(*observed.Job)) {
	if !slices.Equal(s.theta, theta) {
		s.theta = append(s.theta[:0], theta...)
		s.setting.Move(theta)
	}
	for i := range jobs.Len() {
		route, one := jobs.RouteOf(i), jobs.Slice(i, i+1)
		terms := &s.setting.Stations[route.Station]
		s.Now = s.Now.Add(route.Since * terms.Stretch * terms.Share)
		out := s.Queue.Serve(s.setting, &one)
		for k, sojourn := range out.Sojourn {
			// Stations in parallel are dealt jobs in turn, and each job stands for its station's share.
			s.job = observed.Job{
				Theta: s.theta, From: s.Now, To: s.Now.Add(sojourn),
				Sojourn: sojourn, Wait: out.Wait[k], Count: terms.Share / route.Share,
			}
			report(&s.job)
		}
	}
}

// modelled follows a percentile of the model's sojourns. A replayer needs it only
// to say that in seconds: it steps on the share of slow jobs.
type modelled struct {
	simulation
	Meter observed.Meter `json:"meter"`
}

func newModelled(p *problem.Problem) *modelled {
	return &modelled{*newSimulation(p), observed.NewMeter(p)}
}

func (m *modelled) fits() bool { return m.simulation.fits() && m.Meter.Fits() }

func (m *modelled) serve(jobs queue.Jobs, theta []float64) {
	m.simulation.serve(jobs, theta, func(j *observed.Job) { m.Meter.Add(j) })
}
