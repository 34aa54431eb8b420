package gradient

import (
	"fmt"

	"github.com/thetad/thetad/queue"
)

// A variable is a random time whose scale depends on θ, and which therefore has
// a score: a station's interarrival time, or its service time.
type variable struct {
	queue.Family
	law     queue.Law
	station int
	stage   int // its place in a job's work, or gapStage
}

const gapStage = -1

// variables returns the variables that a job has, by [queue.Route.Station].
func (o Options) variables(m *queue.Model) ([][]variable, error) {
	byRoute := make([][]variable, len(m.Stations)/m.Stages())
	add := func(route int, v variable, law queue.Law, of string) error {
		family, ok := law.Family()
		if !ok {
			return refuse("method", "%s needs an exponential, gamma, Weibull or lognormal law of %s, and has no score for %q: use %s",
				o.Method, of, law.Kind(), o.Measure.Method())
		}
		v.law, v.Family = law, family
		byRoute[route] = append(byRoute[route], v)
		return nil
	}
	for i, s := range m.Stations {
		route, stage := i/m.Stages(), i%m.Stages()
		if stage == 0 && (o.varies(m.Admit) || o.varies(s.Share)) {
			if err := add(route, variable{station: i, stage: gapStage}, o.Laws.Arrivals, "arrivals"); err != nil {
				return nil, err
			}
		}
		if !o.varies(s.Scale) {
			continue
		}
		var law queue.Law
		if i < len(o.Laws.Work) {
			law = o.Laws.Work[i]
		}
		of := "work"
		if len(m.Stations) > 1 {
			of = fmt.Sprintf("work at station %q", s.Name)
		}
		if err := add(route, variable{station: i, stage: stage}, law, of); err != nil {
			return nil, err
		}
	}
	return byRoute, nil
}

// of returns the variable's statistic for job i, of the given number of stages.
func (v *variable) of(jobs *queue.Jobs, i, stages int) float64 {
	if v.stage == gapStage {
		return v.Statistic(jobs.Gap[i])
	}
	return v.Statistic(jobs.Work[i*stages+v.stage])
}

// scale returns the factor that a setting puts on the variable.
func (v *variable) scale(s *queue.Setting) float64 {
	if v.stage == gapStage {
		return s.Stations[v.station].Stretch
	}
	return s.Stations[v.station].Scale
}

// chain adds to grad the gradient that a derivative with respect to the
// logarithm of the variable's scale amounts to.
func (v *variable) chain(grad []float64, s *queue.Setting, derivative float64) {
	t := &s.Stations[v.station]
	scale, dScale := t.Scale, t.DScale
	if v.stage == gapStage {
		scale, dScale = t.Stretch, t.DStretch
	}
	if scale == 0 {
		return
	}
	for p := range grad {
		grad[p] += derivative * dScale[p] / scale
	}
}
