package intake

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	fastjson "github.com/goccy/go-json"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/queue"
)

// maxName bounds the name of an instance or a producer, in bytes.
const maxName = 256

// rounding is by how many seconds two spellings of one time may differ.
const rounding = 1e-9

// wireJob is a job as docs/messages.md describes it.
type wireJob struct {
	Arrival  stamp           `json:"arrival"`
	Start    stamp           `json:"start"`
	End      stamp           `json:"end"`
	Station  string          `json:"station"`
	Instance string          `json:"instance"`
	Theta    json.RawMessage `json:"theta"`
	Stages   []wireStage     `json:"stages"`
	// A value of another type in these is ignored, as in a field that is not ours.
	Sojourn json.RawMessage `json:"sojourn"`
	Failed  flag            `json:"failed"`
}

type flag bool

func (f *flag) UnmarshalJSON(text []byte) error {
	*f = string(text) == "true" || string(text) == "1"
	return nil
}

// fillTimes works out the arrival or the end from the sojourn, if it is missing.
func (w *wireJob) fillTimes() error {
	if len(w.Sojourn) == 0 || w.Arrival.set == w.End.set || len(w.Stages) > 0 {
		return nil
	}
	sojourn, err := strconv.ParseFloat(string(w.Sojourn), 64)
	if err != nil || !(sojourn >= 0 && sojourn < maxSeconds) {
		return fmt.Errorf("the sojourn %.48s is not a length of time: give a number of seconds", w.Sojourn)
	}
	if w.End.set {
		w.Arrival = stamp{w.End.Add(-sojourn), true}
	} else {
		w.End = stamp{w.Arrival.Add(sojourn), true}
	}
	return nil
}

type wireStage struct {
	Station string `json:"station"`
	Start   stamp  `json:"start"`
	End     stamp  `json:"end"`
}

// A decoder turns the text of a job into a record.
type decoder struct {
	model      *queue.Model
	anyQueue   bool // whether a job may have any stations and stages, as no model needs them
	parameters []string
	stations   []string

	wire wireJob
	// Neighbouring jobs mostly have the same of these, and then share them.
	instance     string
	instanceText []byte // in JSON, once two jobs in a row have had it
	thetaText    []byte
	theta        []float64 // NaN where thetaText has no value
	foreign      string    // a warning, if thetaText has another name in place of one of ours
}

func newDecoder(c *config.Config) *decoder {
	d := &decoder{model: c.Model, anyQueue: c.Experiment, parameters: c.Names()}
	for _, s := range c.Model.Stations {
		d.stations = append(d.stations, s.Name)
	}
	return d
}

// decode fills j. For a job that does not give all of θ, it asks assume what was
// in force at the job's start.
func (d *decoder) decode(j *job, text []byte, assume func(queue.Time) []float64) (err error) {
	if len(text) == 0 || text[0] != '{' {
		return errors.New("a job is a JSON object, and a message is one job or an array of jobs")
	}
	w, r := &d.wire, &j.Record
	if err := d.unmarshal(text); err != nil {
		return err
	}
	if err := w.fillTimes(); err != nil {
		return err
	}
	if !w.Arrival.set {
		return errors.New("arrival is missing")
	}
	if len(w.Instance) > maxName {
		return fmt.Errorf("the instance's name is longer than %d bytes", maxName)
	}
	if w.Instance != d.instance {
		d.instance = strings.Clone(w.Instance) // or it would keep the whole text alive
		d.instanceText = d.instanceText[:0]
	} else if len(d.instanceText) == 0 {
		d.instanceText, _ = json.Marshal(d.instance) // a string always has an encoding
	}
	r.Arrival, r.Instance = w.Arrival.Time, d.instance
	if err := d.decodeVisits(r); err != nil {
		return err
	}
	r.Theta, err = d.decodeTheta(w.Theta)
	j.failed, j.assumed = bool(w.Failed), !whole(r.Theta)
	if err != nil || !j.assumed {
		return err
	}
	began := r.Arrival
	if r.Visits[0].HasStart {
		began = r.Visits[0].Start
	}
	r.Theta = complete(r.Theta, assume(began))
	return nil
}

// unmarshal fills d.wire, by the fastest means that is safe for the text.
func (d *decoder) unmarshal(text []byte) error {
	w := &d.wire
	*w = wireJob{Theta: w.Theta[:0], Sojourn: w.Sojourn[:0]}
	if d.decodeUsual(w, text) {
		return nil
	}
	// Jobs with stages, times in RFC 3339 or fields of their own come here. With
	// encoding/json alone, taking them would cost over twice as much. But the fast
	// decoder works on raw pointers, so it gets only the plainest texts: a message
	// that crashed it would be read again at every start.
	if text[len(text)-1] != '}' || bytes.IndexByte(text, '\\') >= 0 || bytes.IndexByte(text, 0) >= 0 || !utf8.Valid(text) {
		return json.Unmarshal(text, w)
	}
	return fastjson.Unmarshal(text, w)
}

func whole(theta []float64) bool { return !slices.ContainsFunc(theta, math.IsNaN) }

func complete(partial, assumed []float64) []float64 {
	theta := assumed
	for p, x := range partial {
		if !math.IsNaN(x) {
			theta = slices.Clone(theta)
			theta[p] = x
		}
	}
	return theta
}

func (d *decoder) decodeVisits(r *queue.Record) error {
	w, stages := &d.wire, d.wire.Stages
	if len(stages) == 0 {
		stages = []wireStage{{w.Station, w.Start, w.End}}
	}
	if len(stages) != d.model.Stages() && !d.anyQueue {
		return fmt.Errorf(`the job has %d stages and the queue has %d: give "stages", one for each of %s`,
			len(stages), d.model.Stages(), strings.Join(d.stations, ", "))
	}
	r.Visits, r.Station = r.Visits[:0], 0
	reached, after := r.Arrival, "arrival"
	for i, s := range stages {
		station, err := d.station(i, s.Station)
		if err != nil {
			return err
		}
		if d.model.Layout == queue.Parallel {
			r.Station = station
		}
		if s.Start.set {
			if early := reached.Sub(s.Start.Time); early > rounding {
				return fmt.Errorf("start is %.3g s before %s", early, after)
			}
			reached, after = s.Start.Time, "start"
		}
		if !s.End.set {
			return errors.New("end is missing")
		}
		if early := reached.Sub(s.End.Time); early > rounding {
			return fmt.Errorf("end is %.3g s before %s", early, after)
		}
		reached, after = s.End.Time, "the end of the stage before"
		r.Visits = append(r.Visits, queue.Visit{Start: s.Start.Time, End: s.End.Time, HasStart: s.Start.set})
	}
	return nil
}

// station returns the index of the station that a job names at a stage.
func (d *decoder) station(stage int, name string) (int, error) {
	parallel := d.model.Layout == queue.Parallel && len(d.stations) > 1
	if d.anyQueue || name == "" && !parallel {
		return stage, nil
	}
	switch i := slices.Index(d.stations, name); {
	case name == "":
		return 0, fmt.Errorf("station is missing: give one of %s", strings.Join(d.stations, ", "))
	case i < 0 && d.stations[0] == "":
		return 0, fmt.Errorf("unknown station %.64q: the configuration has no [[queue.station]]", name)
	case i < 0:
		return 0, fmt.Errorf("unknown station %.64q: the configuration has %q", name, d.stations)
	case !parallel && i != stage:
		return 0, fmt.Errorf("stage %d is at station %q: the order is %s", stage+1, name, strings.Join(d.stations, ", "))
	default:
		return i, nil
	}
}

func (d *decoder) decodeTheta(text []byte) ([]float64, error) {
	if d.theta != nil && bytes.Equal(text, d.thetaText) {
		return d.theta, nil
	}
	// A service may have more settings than thetad tunes, so other names are ignored.
	var byName map[string]json.RawMessage
	if len(text) > 0 && json.Unmarshal(text, &byName) != nil {
		return nil, fmt.Errorf(`theta is not an object of finite numbers, such as {%q: 0.5}`, d.parameters[0])
	}
	theta := slices.Repeat([]float64{math.NaN()}, len(d.parameters))
	for p, name := range d.parameters {
		value, given := byName[name]
		if given && (json.Unmarshal(value, &theta[p]) != nil || math.IsNaN(theta[p])) {
			return nil, fmt.Errorf("theta.%s is %.48s: give a finite number", name, value)
		}
	}
	d.foreign = ""
	if !whole(theta) {
		for _, name := range slices.Sorted(maps.Keys(byName)) {
			if !slices.Contains(d.parameters, name) {
				d.foreign = fmt.Sprintf("jobs give theta %.64q, and not all of %s, so the published value is assumed: check the spelling",
					name, strings.Join(d.parameters, ", "))
				break
			}
		}
	}
	d.thetaText, d.theta = append(d.thetaText[:0], text...), theta
	return theta, nil
}
