package experiment

import (
	"encoding/json"
	"errors"
	"slices"

	"github.com/thetad/thetad/optimizer"
)

type stored struct {
	state
	Optimizer *optimizer.Optimizer `json:"optimizer"`
}

// MarshalJSON implements [json.Marshaler].
func (e *Experiment) MarshalJSON() ([]byte, error) { return json.Marshal(stored{e.state, e.optimizer}) }

// UnmarshalJSON implements [json.Unmarshaler]. The bounds, the grid and the
// objective may have changed. After an error the experiment is as it was.
func (e *Experiment) UnmarshalJSON(data []byte) error {
	fresh, err := optimizer.New(e.Centre, e.options())
	if err != nil {
		return err
	}
	s := stored{Optimizer: fresh}
	if err := json.Unmarshal(data, &s); err != nil {
		return err
	}
	if s.Optimizer == nil || !s.fits(len(e.Centre)) {
		return errors.New("the stored experiment does not fit this configuration")
	}
	e.state, e.optimizer = s.state, s.Optimizer
	grid := e.problem.Grid()
	if slices.ContainsFunc(e.planned(), func(setting []float64) bool { return !grid.Holds(setting) }) {
		e.restartAt(grid.Fit(e.Centre))
		e.Forget()
	}
	return nil
}

// planned returns the settings that may yet be asked for.
func (s *state) planned() [][]float64 {
	settings := [][]float64{s.Centre, s.Good, s.Trial.Setting}
	for _, side := range s.Round.Todo {
		settings = append(settings, side.Setting)
	}
	return settings
}

// fits reports whether every index and length in the state is right for d parameters.
func (s *state) fits(d int) bool {
	settings := s.planned()
	for _, pair := range s.Round.Pairs {
		settings = append(settings, pair[0].Setting, pair[1].Setting)
	}
	for _, tried := range s.Tried {
		settings = append(settings, tried.Theta)
	}
	if s.Base.Ending != running || s.IsSide {
		settings = append(settings, s.Base.Setting)
	}
	noneOrAll := func(n int) bool { return n == 0 || n == d }
	return !slices.ContainsFunc(settings, func(setting []float64) bool { return len(setting) != d }) &&
		!slices.ContainsFunc(s.Round.Todo, func(side plannedSide) bool {
			return uint(side.Parameter) >= uint(len(s.Round.Pairs)) || uint(side.Side) > 1
		}) &&
		len(s.Fences) == d && len(s.Slopes) == d &&
		noneOrAll(len(s.Round.Pairs)) && noneOrAll(len(s.Cost.Directions)) && noneOrAll(len(s.Target.Last)) &&
		(len(s.Cost.History) == 0 || len(s.Cost.Directions) > 0) &&
		(s.Search == nil || uint(s.Search.Parameter) < uint(d) && len(s.Search.Origin) == d) &&
		(!s.IsSide || s.Search != nil || len(s.Round.Todo) > 0)
}
