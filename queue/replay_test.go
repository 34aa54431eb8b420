package queue_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/base/testkit/queuetest"
	"github.com/thetad/thetad/queue"
)

// scenario is a random queue, stable or not, with jobs and a θ.
type scenario struct {
	model *queue.Model
	jobs  queue.Jobs
	theta []float64
}

func drawScenario(t *testing.T, r *rapid.T) scenario {
	m := &queue.Model{Parameters: rapid.IntRange(1, 3).Draw(r, "parameters"), Layout: queue.Layout(rapid.IntRange(0, 1).Draw(r, "layout"))}
	some := func(label string, slope float64) queue.Func {
		if p := rapid.IntRange(-1, m.Parameters-1).Draw(r, label); p >= 0 {
			return queuetest.Linear(p, 0.05, slope)
		}
		return nil
	}
	for range rapid.IntRange(1, 3).Draw(r, "stations") {
		s := queue.Station{Servers: rapid.SampledFrom([]int{1, 1, 2, 5}).Draw(r, "servers"), Overhead: some("overhead", 0.1)}
		if s.Scale = some("scale", 1.5*float64(s.Servers)); m.Layout == queue.Parallel {
			s.Share = some("share", 1)
		}
		m.Stations = append(m.Stations, s)
	}
	m.Admit = some("admit", 1)
	s := scenario{model: m, theta: rapid.SliceOfN(rapid.Float64Range(0.2, 0.9), m.Parameters, m.Parameters).Draw(r, "theta")}
	s.jobs = queuetest.Take(r, poisson(t, m, nil, rapid.Uint64().Draw(r, "run")), 800)
	if m.Layout == queue.Series && rapid.Bool().Draw(r, "replicas") {
		for i := range s.jobs.Gap {
			s.jobs.Route = append(s.jobs.Route, queue.Route{Line: i % 5 / 2, Share: 1})
		}
	}
	return s
}

// plainly serves the jobs the slow and obvious way, a stage at a time.
func (s scenario) plainly() (waits, sojourns []float64) {
	n, stages, terms := s.jobs.Len(), s.model.Stages(), s.model.At(s.theta).Stations
	waits, sojourns = make([]float64, n), make([]float64, n)
	reach, clocks, lines := make([]float64, n), map[int]float64{}, map[int][]int{}
	for i, gap := range s.jobs.Gap {
		route := s.jobs.RouteOf(i)
		clocks[route.Line] += gap * terms[route.Station].Stretch
		reach[i], lines[route.Line] = clocks[route.Line], append(lines[route.Line], i)
	}
	for _, line := range lines {
		for stage := range stages {
			station := s.jobs.RouteOf(line[0]).Station + stage
			free := make([]float64, s.model.Stations[station].Servers)
			slices.SortStableFunc(line, func(a, b int) int { return cmp.Compare(reach[a], reach[b]) })
			for _, i := range line {
				server := floats.MinIdx(free)
				wait := max(free[server]-reach[i], 0)
				stay := wait + terms[station].Overhead + terms[station].Scale*s.jobs.Work[i*stages+stage]
				waits[i], sojourns[i], reach[i] = waits[i]+wait, sojourns[i]+stay, reach[i]+stay
				free[server] = reach[i]
			}
		}
	}
	return waits, sojourns
}

// replay serves the jobs in blocks of the given size, and returns their outcomes
// in order. between may replace the queue after each block.
func (s scenario) replay(block int, between func(*queue.Replay) *queue.Replay) (all queue.Outcomes) {
	n, d := s.jobs.Len(), s.model.Parameters
	all = queue.Outcomes{Wait: make([]float64, n), Sojourn: make([]float64, n), DWait: make([]float64, n*d), DSojourn: make([]float64, n*d)}
	keep := func(out *queue.Outcomes, from int) {
		for i := range out.Wait {
			job := from + i
			if s.model.Overtakes() {
				job = int(out.Job[i])
			}
			all.Wait[job], all.Sojourn[job] = out.Wait[i], out.Sojourn[i]
			copy(all.DWait[job*d:][:d], out.DWait[i*d:])
			copy(all.DSojourn[job*d:][:d], out.DSojourn[i*d:])
		}
		all.Fresh = append(all.Fresh, out.Fresh...)
	}
	r, setting := queue.NewTangentReplay(s.model), s.model.At(s.theta)
	for from := 0; from < n; from += block {
		keep(r.Serve(setting, new(s.jobs.Slice(from, min(from+block, n)))), from)
		if between != nil {
			r = between(r)
		}
	}
	keep(r.Flush(setting), n)
	return all
}

func TestReplayAgreesWithThePlainWay(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		s := drawScenario(t, r)
		got := s.replay(100, nil)
		waits, sojourns := s.plainly()
		if !floats.EqualApprox(got.Wait, waits, 1e-9) || !floats.EqualApprox(got.Sojourn, sojourns, 1e-9) {
			r.Fatal("the times differ")
		}
		for i, fresh := range got.Fresh {
			if fresh && got.Wait[i] > 0 {
				r.Fatalf("job %d found its line empty, and waited", i)
			}
		}
	})
}

func TestTangentsAreTheDerivativesOfThePath(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		s := drawScenario(t, r)
		here, d := s.replay(100, nil), s.model.Parameters
		p := rapid.IntRange(0, d-1).Draw(r, "parameter")
		const h = 1e-9 // so small that no two events change their order
		s.theta[p] += h
		there := s.replay(100, nil)
		for i := range here.Wait {
			for _, c := range [][3]float64{
				{here.DWait[i*d+p], here.Wait[i], there.Wait[i]},
				{here.DSojourn[i*d+p], here.Sojourn[i], there.Sojourn[i]},
			} {
				if slope := (c[2] - c[1]) / h; math.Abs(c[0]-slope) > 0.01+1e-4*math.Abs(slope) {
					r.Fatalf("job %d has derivative %g and difference %g", i, c[0], slope)
				}
			}
		}
	})
}

func TestReplayIsTheSameInAnyBlocksAndAfterCopying(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		s := drawScenario(t, r)
		whole, block := s.replay(s.jobs.Len(), nil), rapid.IntRange(20, 300).Draw(r, "block")
		stored := s.replay(block, func(old *queue.Replay) *queue.Replay {
			restored := queue.NewTangentReplay(s.model)
			data, err := json.Marshal(old)
			if err := cmp.Or(err, json.Unmarshal(data, restored)); err != nil {
				r.Fatal(err)
			}
			return restored
		})
		other := queue.NewTangentReplay(s.model)
		copied := s.replay(block, func(old *queue.Replay) *queue.Replay {
			other.Set(old)
			old, other = other, old
			return old
		})
		if !reflect.DeepEqual(whole, s.replay(1, nil)) || !reflect.DeepEqual(whole, stored) || !reflect.DeepEqual(whole, copied) {
			r.Fatal("the outcomes differ")
		}
	})
}

func TestANudgedQueueGoesOnAsIfThetaHadAlwaysBeenThere(t *testing.T) {
	testkit.Check(t, func(r *rapid.T) {
		s := drawScenario(t, r)
		step := make([]float64, len(s.theta))
		step[rapid.IntRange(0, len(step)-1).Draw(r, "parameter")] = 1e-9
		here, there := s.model.At(s.theta), s.model.At(floats.AddTo(slices.Clone(step), s.theta, step))
		nudged, always := queue.NewTangentReplay(s.model), queue.NewTangentReplay(s.model)
		past, future := s.jobs.Slice(0, 700), s.jobs.Slice(700, 800)
		nudged.Serve(here, &past)
		nudged.Nudge(step)
		always.Serve(there, &past)
		if miss := floats.Distance(nudged.Serve(there, &future).Sojourn, always.Serve(there, &future).Sojourn, math.Inf(1)); miss > 1e-10 {
			r.Fatalf("the sojourns differ by %g", miss)
		}
	})
}

func TestStateOfAnotherModelIsRefused(t *testing.T) {
	small, large := pipeline(1, 2, 1), pipeline(2, 8, 2)
	r := queue.NewTangentReplay(large)
	r.Serve(large.At([]float64{1, 1}), new(queuetest.Take(t, poisson(t, large, nil, 0), 100)))
	data, err := json.Marshal(r)
	if err != nil {
		t.Fatal(err)
	}
	for _, other := range []*queue.Replay{queue.NewTangentReplay(small), queue.NewReplay(large), queue.NewTangentReplay(pipeline(2, 1, 2))} {
		if json.Unmarshal(data, other) == nil {
			t.Error("the state was taken")
		}
	}
}

// pipeline returns stations in series, each 80% busy at θ = (1, 1, …).
func pipeline(stations, servers, parameters int) *queue.Model {
	m := &queue.Model{Parameters: parameters}
	for i := range stations {
		m.Stations = append(m.Stations, queue.Station{Servers: servers, Scale: queuetest.Linear(i%parameters, 0, 0.8*float64(servers))})
	}
	return m
}

func TestServingDoesNotAllocate(t *testing.T) {
	for _, m := range []*queue.Model{pipeline(1, 1, 1), pipeline(1, 16, 1), pipeline(3, 1, 3), pipeline(3, 4, 3)} {
		r, setting := queue.NewTangentReplay(m), m.At([]float64{1, 1, 1})
		jobs := queuetest.Take(t, poisson(t, m, nil, 0), 5000)
		if allocs := testing.AllocsPerRun(10, func() { r.Serve(setting, &jobs) }); allocs > 0 {
			t.Errorf("%d stations of %d servers: %g allocations", len(m.Stations), m.Stations[0].Servers, allocs)
		}
	}
}

// BenchmarkIPA reports the time to serve a job and carry its whole gradient.
func BenchmarkIPA(b *testing.B) {
	for _, size := range [][3]int{
		{1, 1, 1}, {1, 4, 1}, {1, 16, 1}, {1, 256, 1}, {1, 4096, 1},
		{4, 1, 4}, {16, 1, 4}, {16, 1, 16}, {64, 1, 16}, {64, 1, 64},
	} {
		b.Run(fmt.Sprintf("stations=%d/servers=%d/parameters=%d", size[0], size[1], size[2]), func(b *testing.B) {
			const block, blocks = 256, 128
			m := pipeline(size[0], size[1], size[2])
			r, setting := queue.NewTangentReplay(m), m.At(slices.Repeat([]float64{1}, m.Parameters))
			jobs, served := queuetest.Take(b, poisson(b, m, nil, 0), block*blocks), 0
			for b.Loop() {
				from := served % jobs.Len()
				part := jobs.Slice(from, from+block)
				r.Serve(setting, &part)
				served += block
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(served), "ns/job")
		})
	}
}
