package intake

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	fastjson "github.com/goccy/go-json"

	"github.com/thetad/thetad/queue"
)

// maxName bounds the name of an instance or a producer, in bytes.
const maxName = 256

// rounding is by how many seconds two spellings of one time may differ.
const rounding = 1e-9

// wireJob is a job as docs/messages.md describes it.
type wireJob struct {
	Arrival  stamp       `json:"arrival"`
	Start    stamp       `json:"start"`
	End      stamp       `json:"end"`
	Station  string      `json:"station"`
	Instance string      `json:"instance"`
	Theta    rawValue    `json:"theta"`
	Stages   []wireStage `json:"stages"`
}

type wireStage struct {
	Station string `json:"station"`
	Start   stamp  `json:"start"`
	End     stamp  `json:"end"`
}

type rawValue []byte

func (r *rawValue) UnmarshalJSON(text []byte) error {
	*r = append((*r)[:0], text...)
	return nil
}

// A decoder turns the text of a job into a record.
type decoder struct {
	model      *queue.Model
	parameters []string
	stations   []string

	wire wireJob
	// Neighbouring jobs mostly have the same of these, and then share them.
	instance  string
	thetaText []byte
	theta     []float64 // NaN where thetaText has no value
}

func newDecoder(model *queue.Model, parameters []string) *decoder {
	d := &decoder{model: model, parameters: parameters}
	for _, s := range model.Stations {
		d.stations = append(d.stations, s.Name)
	}
	return d
}

// decode fills r. For a job that does not give all of θ, it asks assume what was
// in force at the job's start.
func (d *decoder) decode(r *queue.Record, text []byte, assume func(queue.Time) []float64) (err error) {
	if len(text) == 0 || text[0] != '{' {
		return errors.New("a job is a JSON object, and a message is one job or an array of jobs")
	}
	w := &d.wire
	*w = wireJob{Theta: w.Theta[:0]}
	// The fast decoder works on raw pointers, so it gets only the plainest texts: a
	// message that crashed it would be read again at every start.
	unmarshal := fastjson.Unmarshal
	if text[len(text)-1] != '}' || bytes.IndexByte(text, '\\') >= 0 || bytes.IndexByte(text, 0) >= 0 || !utf8.Valid(text) {
		unmarshal = json.Unmarshal
	}
	if err := unmarshal(text, w); err != nil {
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
	}
	r.Arrival, r.Instance = w.Arrival.Time, d.instance
	if err := d.decodeVisits(r); err != nil {
		return err
	}
	if r.Theta, err = d.decodeTheta(w.Theta); err != nil || !slices.ContainsFunc(r.Theta, math.IsNaN) {
		return err
	}
	began := r.Arrival
	if r.Visits[0].HasStart {
		began = r.Visits[0].Start
	}
	r.Theta = complete(r.Theta, assume(began))
	return nil
}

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
	if len(stages) != d.model.Stages() {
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
	if name == "" && !parallel {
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
	var byName map[string]*float64
	if len(text) > 0 && json.Unmarshal(text, &byName) != nil {
		return nil, fmt.Errorf(`theta is not an object of finite numbers, such as {%q: 0.5}`, d.parameters[0])
	}
	theta := slices.Repeat([]float64{math.NaN()}, len(d.parameters))
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		p := slices.Index(d.parameters, name)
		if p < 0 {
			return nil, fmt.Errorf("unknown parameter %.64q: the configuration has %s", name, strings.Join(d.parameters, ", "))
		}
		if byName[name] == nil {
			return nil, fmt.Errorf("theta.%s is null", name)
		}
		theta[p] = *byName[name]
	}
	d.thetaText, d.theta = append(d.thetaText[:0], text...), theta
	return theta, nil
}
