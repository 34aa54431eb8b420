// Package diagnose tests what thetad assumes of a live service against the jobs
// that it reports. Its findings depend on the sequence of jobs alone.
package diagnose

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/internal/live/intake"
	"github.com/thetad/thetad/queue"
)

// Checks are the running tests of one service.
type Checks struct {
	model *queue.Model
	laws  *gradient.Laws // nil unless the method assumes them
	// arrivals is whether the arrivals' law is among the assumptions.
	arrivals bool

	setting  *queue.Setting
	theta    []float64 // where setting stands
	logScale []float64 // by station, there
	state    state
}

type state struct {
	Replay   *queue.Replay `json:"replay"`
	Waits    waits         `json:"waits"`
	Scales   []scaleCheck  `json:"scales"` // by station
	Work     []lawCheck    `json:"work"`   // by station
	Arrivals lawCheck      `json:"arrivals"`
}

// New returns checks that have seen no job.
func New(c *config.Config) *Checks {
	stations := len(c.Model.Stations)
	d := &Checks{model: c.Model, setting: c.Model.At(c.Start(0)), logScale: make([]float64, stations), state: state{
		Replay: queue.NewReplay(c.Model), Scales: make([]scaleCheck, stations), Work: make([]lawCheck, stations),
	}}
	if c.Gradient.Method.Traits().Likelihood {
		d.laws = &c.Gradient.Laws
		d.arrivals = c.Model.Admit != nil || c.Model.Layout == queue.Parallel
	}
	return d
}

// Observe takes the next jobs.
func (d *Checks) Observe(b *intake.Block) {
	for from, to := 0, 0; from < len(b.Seen); from = to {
		theta := b.Seen[from].Theta
		for to < len(b.Seen) && slices.Equal(b.Seen[to].Theta, theta) {
			to++
		}
		d.moveTo(theta)
		jobs := b.Jobs.Slice(from, to)
		d.state.Waits.compare(b.Seen[from:to], d.state.Replay.Serve(d.setting, &jobs), d.model.Overtakes())
		d.observeWork(&jobs)
	}
}

func (d *Checks) moveTo(theta []float64) {
	if slices.Equal(d.theta, theta) {
		return
	}
	d.theta = theta
	d.setting.Move(theta)
	for i, terms := range d.setting.Stations {
		d.logScale[i] = math.Log(terms.Scale)
	}
}

func (d *Checks) observeWork(jobs *queue.Jobs) {
	stages := d.model.Stages()
	for i, gap := range jobs.Gap {
		first := jobs.RouteOf(i).Station
		for stage, work := range jobs.Work[i*stages : (i+1)*stages] {
			station := first + stage
			d.state.Scales[station].add(d.logScale[station], work)
			if d.laws != nil {
				d.state.Work[station].add(d.laws.Work[station], work)
			}
		}
		if d.arrivals {
			d.state.Arrivals.add(d.laws.Arrivals, gap)
		}
	}
}

// ModelError returns how far the observed waits have lately been from the
// replayed ones, from 0 to 1, or nil before there are enough.
func (d *Checks) ModelError() *float64 {
	if len(d.state.Waits.Recent) == 0 {
		return nil
	}
	return new(d.state.Waits.median().error())
}

// Hold reports whether the model is too far off for θ to be moved.
func (d *Checks) Hold() bool { return d.state.Waits.Hold }

// Warnings says what does not fit. A warning's words stay the same while its cause does.
func (d *Checks) Warnings() []string {
	var warnings []string
	if d.Hold() {
		warnings = append(warnings, "model_error stays large, so theta is held: "+d.state.Waits.cause())
	}
	for i, station := range d.model.Stations {
		at := ""
		if len(d.model.Stations) > 1 {
			at = fmt.Sprintf(" at station %q", station.Name)
		}
		if d.state.Scales[i].moves() {
			warnings = append(warnings, "the mean work"+at+" moves with each change of theta: "+
				"scale is wrong, or the service does not apply the theta that its jobs are taken to have")
		}
		if d.laws != nil && d.state.Work[i].misfits() {
			warnings = append(warnings, fmt.Sprintf("the work%s plainly does not follow the %s law that the likelihood ratio assumes: "+
				"correct the law of work, or use the method ipa or fdc", at, d.laws.Work[i].Kind()))
		}
	}
	if d.arrivals && d.state.Arrivals.misfits() {
		warnings = append(warnings, fmt.Sprintf("the gaps between arrivals plainly do not follow the %s law that the likelihood ratio assumes: "+
			"use the method ipa or fdc", d.laws.Arrivals.Kind()))
	}
	return warnings
}

// MarshalJSON implements [json.Marshaler].
func (d *Checks) MarshalJSON() ([]byte, error) { return json.Marshal(d.state) }

// UnmarshalJSON restores the state into [New] checks.
func (d *Checks) UnmarshalJSON(data []byte) error {
	s := state{Replay: d.state.Replay}
	if err := json.Unmarshal(data, &s); err != nil {
		return err
	}
	if stations := len(d.model.Stations); s.Replay == nil || len(s.Scales) != stations || len(s.Work) != stations {
		return errors.New("the state of the checks does not fit this model")
	}
	d.state = s
	return nil
}

// keepLast appends x, and drops the oldest beyond n.
func keepLast[T any](list []T, x T, n int) []T {
	list = append(list, x)
	return slices.Delete(list, 0, max(len(list)-n, 0))
}
