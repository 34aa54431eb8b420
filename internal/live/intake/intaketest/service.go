// Package intaketest simulates a live service, for tests of what reads its jobs.
package intaketest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/queue"
)

// Job is a job as a service reports it.
type Job struct {
	Arrival  float64            `json:"arrival"`
	Start    float64            `json:"start,omitempty"`
	End      float64            `json:"end,omitempty"`
	Theta    map[string]float64 `json:"theta,omitempty"`
	Instance string             `json:"instance,omitempty"`
	Station  string             `json:"station,omitempty"`
	Stages   []Stage            `json:"stages,omitempty"`
}

// Stage is a job's service at a station in series.
type Stage struct {
	Station string  `json:"station"`
	Start   float64 `json:"start"`
	End     float64 `json:"end"`
}

// Service serves jobs as a configuration's model says. Its fields may be changed
// between calls.
type Service struct {
	Rate      float64                  // of Poisson arrivals, at each instance
	Work      func(*rand.Rand) float64 // exponential with mean 1 at first
	Instances int                      // replicas that share the arrivals at random; 0 is one unnamed
	// Wake, if set, draws the time that a server takes to start on a job.
	Wake func(*rand.Rand) float64
	Now  float64 // the latest arrival

	config *config.Config
	random *rand.Rand
	pools  map[[2]int]*pool // by instance and station
}

// Config returns a live configuration with the given overrides. Without any it
// is an M/M/1 queue whose best service time is 1/2.
func Config(t testing.TB, sets ...string) *config.Config { return configtest.Parse(t, MM1, sets...) }

// Live configurations, to be served at rate 1.
const (
	common = `
live = { interval = "1ms", lateness = "100s" }
nats.listen = "127.0.0.1:0"
nats.max_bytes = 256_000_000
http.listen = "127.0.0.1:0"
queue.source = "live"
`
	MM1 = common + `
theta.service = { min = 0.01, max = 0.95, start = 0.9 }
objective.cost = "1 / service"
`
	Series = common + `
theta.a = { min = 0.01, max = 0.95, start = 0.8 }
theta.b = { min = 0.01, max = 0.95, start = 0.8 }
queue.station = [{ name = "parse", scale = "a" }, { name = "store", scale = "b" }]
objective.cost = "1 / a + 0.04 / b"
`
	Parallel = common + `
theta.p = { min = 0.05, max = 0.9, start = 0.5 }
theta.q = { min = 0.05, max = 0.55, start = 0.5 }
queue.layout = "parallel"
queue.station = [{ name = "fast", scale = 1, admit = "p" }, { name = "slow", scale = "1 / 0.6", admit = "q" }]
optimizer.constraint = [{ sum = ["p", "q"], equals = 1 }]
`
)

// NewService returns an idle service.
func NewService(c *config.Config, seed uint64) *Service {
	return &Service{
		Rate: 1, Work: (*rand.Rand).ExpFloat64, Now: 1000,
		config: c, random: rand.New(rand.NewPCG(seed, 0)), pools: map[[2]int]*pool{},
	}
}

// Serve returns the next n jobs to arrive, served under theta, in the order in which they end.
func (s *Service) Serve(n int, theta map[string]float64) []Job {
	model, vector := s.config.Model, []float64{}
	for _, name := range s.config.Names() {
		vector = append(vector, theta[name])
	}
	terms := model.At(vector).Stations
	jobs := make([]Job, n)
	instance := map[float64]int{} // by arrival
	for i := range jobs {
		s.Now += s.random.ExpFloat64() / (s.Rate * float64(max(s.Instances, 1)))
		jobs[i] = Job{Arrival: s.Now, End: s.Now, Theta: theta}
		if s.Instances > 0 {
			instance[s.Now] = s.random.IntN(s.Instances)
			jobs[i].Instance = fmt.Sprint("replica-", instance[s.Now])
		}
	}
	for stage := range model.Stages() {
		for i := range jobs {
			j, station := &jobs[i], stage
			if model.Layout == queue.Parallel {
				for u := s.random.Float64() - terms[0].Share; u > 0 && station < len(terms)-1; u -= terms[station].Share {
					station++
				}
				j.Station = model.Stations[station].Name
			}
			service, wake := terms[station].Overhead+terms[station].Scale*s.Work(s.random), 0.0
			if s.Wake != nil {
				wake = s.Wake(s.random)
			}
			j.Start = s.pool(instance[j.Arrival], station).start(j.End, wake+service) + wake
			j.End = j.Start + service
			if model.Stages() > 1 {
				j.Stages, j.Start = append(j.Stages, Stage{model.Stations[station].Name, j.Start, j.End}), 0
			}
		}
		slices.SortStableFunc(jobs, func(a, b Job) int { return cmp.Compare(a.End, b.End) })
	}
	return jobs
}

type pool struct {
	replay  *queue.Replay
	setting *queue.Setting
	last    float64
}

func (s *Service) pool(instance, station int) *pool {
	key := [2]int{instance, station}
	if s.pools[key] == nil {
		m := &queue.Model{Parameters: 1, Stations: []queue.Station{{Servers: s.config.Model.Stations[station].Servers}}}
		s.pools[key] = &pool{replay: queue.NewReplay(m), setting: m.At([]float64{0})}
	}
	return s.pools[key]
}

// start returns when a job that comes at the given time gets a server.
func (p *pool) start(comes, service float64) float64 {
	gap := max(comes-p.last, 0)
	p.last = max(comes, p.last)
	return p.last + p.replay.Serve(p.setting, &queue.Jobs{Gap: []float64{gap}, Work: []float64{service}}).Wait[0]
}

// Message returns the jobs in JSON.
func Message(jobs []Job) []byte {
	data, err := json.Marshal(jobs)
	if err != nil {
		panic(err)
	}
	return data
}
