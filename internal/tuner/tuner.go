// Package tuner is the loop that every source shares: jobs give a gradient, an
// optimizer steps on it, and its θ decides what the next jobs tell.
//
// There are two ways to a gradient. Replay pushes the jobs through a model of the
// queue (replay.go). An experiment moves the real θ, and needs no model (trials.go).
// Either way, a meter follows what real jobs showed, and that has the last word.
//
// The package has no clock and does no I/O. What it finds depends on the sequence
// of jobs alone, bit for bit, however that is cut into blocks or interrupted by
// storing and restoring its state.
package tuner

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"

	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/queue"
	"github.com/thetad/thetad/queue/trace"
)

// Tuner is one run of the loop.
type Tuner struct {
	learner
	problem *problem.Problem
	trials  *experimenter // the learner, if it is one
	meter   observed.Meter
}

// A learner turns jobs into steps of θ.
type learner interface {
	// Observe has f called after each iteration.
	Observe(f func())
	// Feed takes jobs that do not depend on θ: simulated ones, or real ones with their
	// θ undone. It fails where going on makes no sense, but never on a live source:
	// that gets a warning in its [Status].
	Feed(jobs queue.Jobs) error
	// Finish accounts for the last jobs of a source that has ended.
	Finish() error
	// Resume starts afresh from a θ that is known to suit the load that has come. The counts go on.
	Resume(theta []float64)
	// EmptyModel drops the backlog of replay's model, and what the open batch has learnt
	// from it. Call it when the jobs show that the service has none.
	EmptyModel()
	// Recommended returns [Status.Recommended] without allocating. It is for
	// reading, and valid until the next iteration.
	Recommended() []float64
	// Slope returns the recent gradient of the measure alone, likewise. Only a live replay under a target has one.
	Slope() []float64

	restart() // after the problem has been changed
	status() Status
	json.Marshaler
	json.Unmarshaler
}

// New returns the given run of a problem, before its first job.
func New(p *problem.Problem, run uint64) (t *Tuner, err error) {
	if err := p.CheckSteps(); err != nil {
		return nil, err
	}
	t = &Tuner{problem: p, meter: observed.NewMeter(p)}
	if p.Experiment {
		t.trials, err = newExperimenter(p, run, &t.meter)
		t.learner = t.trials
	} else {
		t.learner, err = newReplayer(p, run)
	}
	if err != nil {
		return nil, err
	}
	return t, nil
}

// Run feeds the tuner until the source ends, and then finishes it.
func (t *Tuner) Run(ctx context.Context, source queue.Source) error {
	for {
		jobs, err := source.Next(math.MaxInt)
		if errors.Is(err, io.EOF) {
			return t.Finish()
		}
		if err == nil {
			err = t.Feed(jobs)
		}
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// Report takes real jobs as they were observed. An experiment learns from them. It adds their tally to all.
func (t *Tuner) Report(jobs []observed.Job, all *observed.Tally) {
	if t.trials == nil {
		t.Measure(jobs, all)
		return
	}
	for i := range jobs {
		tally := t.meter.Add(&jobs[i])
		t.trials.report(&jobs[i], &tally)
		all.Add(&tally)
	}
}

// Measure is [Tuner.Report] for jobs that count in [Status.Observed], and teach nothing.
func (t *Tuner) Measure(jobs []observed.Job, all *observed.Tally) {
	for i := range jobs {
		tally := t.meter.Add(&jobs[i])
		all.Add(&tally)
	}
}

// MeasureLog is [Tuner.Measure] for the jobs of a log.
func (t *Tuner) MeasureLog(log trace.Observed) {
	for i, sojourn := range log.Sojourn {
		t.meter.Add(&observed.Job{Sojourn: sojourn, Wait: log.Wait[i], Startless: !log.HasWait[i], Failed: log.Failed[i], Count: 1})
	}
}

// Forget makes θ free to move again, after the problem has been changed.
func (t *Tuner) Forget() {
	t.restart()
	t.meter.Forget()
}

// MarshalJSON implements [json.Marshaler]. The meter is one more field of the learner's object.
func (t *Tuner) MarshalJSON() ([]byte, error) {
	data, err := t.learner.MarshalJSON()
	if err != nil || t.meter.Seen == 0 {
		return data, err
	}
	meter, err := json.Marshal(&t.meter)
	data = append(data[:len(data)-len("}")], `,"observed":`...)
	return append(append(data, meter...), '}'), err
}

// UnmarshalJSON implements [json.Unmarshaler], for a problem of the same shape.
// After an error the tuner is as it was.
func (t *Tuner) UnmarshalJSON(data []byte) error {
	s := struct {
		Meter observed.Meter `json:"observed"`
	}{observed.NewMeter(t.problem)}
	if err := json.Unmarshal(data, &s); err != nil {
		return err
	}
	if !s.Meter.Fits() {
		return errors.New("the stored measurements are not sound")
	}
	if err := t.learner.UnmarshalJSON(data); err != nil {
		return err
	}
	t.meter = s.Meter
	return nil
}
