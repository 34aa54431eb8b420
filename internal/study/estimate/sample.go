package estimate

import (
	"context"
	"errors"
	"io"
	"math"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/queue"
)

// DefaultBudget is the number of jobs simulated where nothing says how many.
const DefaultBudget = 1_000_000

// A Sample is the jobs of a configuration, to be read any number of times, also
// at once, in constant memory.
type Sample struct {
	// Budget is the number of jobs a run has: its part of a log, or the budget of a
	// simulation, which goes on past that for whoever asks.
	Budget int64
	// Warnings say what was amiss in the log.
	Warnings []string

	config *config.Config
	log    *spool   // nil for a simulation
	demand []demand // by station
}

// demand is the sums of a station's gaps and work over so many jobs.
type demand struct{ jobs, gaps, work float64 }

// Open returns the jobs for so many runs. It reads a log through, and cuts it
// into that many parts.
func Open(ctx context.Context, c *config.Config, runs int) (*Sample, error) {
	s := &Sample{Budget: c.Budget, config: c, demand: make([]demand, len(c.Model.Stations))}
	if c.Source != config.SourceSimulated {
		if err := s.awaitLog(ctx); err != nil {
			return nil, err
		}
		if s.Budget = s.log.jobs / int64(runs); s.Budget == 0 {
			return nil, errors.Join(input.Errorf(c.Place("estimate.repeats"),
				"the log has %d jobs, too few for %d runs: ask for fewer, or give a longer log", s.log.jobs, runs), s.Close())
		}
		return s, nil
	}
	if s.Budget == 0 {
		s.Budget = DefaultBudget
	}
	if c.Traffic.Load != nil {
		return s, Pour(ctx, s.Source(0), min(s.Budget, DefaultBudget), s.tally)
	}
	for i, work := range c.Traffic.Work {
		s.demand[i] = demand{1, c.Traffic.Arrivals.Mean(), work.Mean()}
	}
	return s, nil
}

// awaitLog reads the log, but does not outwait ctx for a pipe that has gone quiet.
func (s *Sample) awaitLog(ctx context.Context) error {
	read := make(chan error)
	go func() {
		err := s.readLog(ctx)
		select {
		case read <- err:
			if err == nil {
				return
			}
		case <-ctx.Done():
		}
		s.Close()
	}()
	select {
	case err := <-read:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Sample) readLog(ctx context.Context) error {
	c := s.config
	jobs, err := c.Open(0)
	if err != nil {
		return err
	}
	defer jobs.Close()
	s.log = &spool{stages: c.Model.Stages(), routed: c.Model.Layout == queue.Parallel || c.Trace.Format.Instance != ""}
	var writing error
	err = Pour(ctx, jobs, math.MaxInt64, func(block queue.Jobs) bool {
		writing = s.log.write(&block)
		return writing == nil && s.tally(block)
	})
	if !errors.Is(err, io.EOF) {
		return errors.Join(err, writing)
	}
	s.Warnings = jobs.Warnings()
	return s.log.finish()
}

func (s *Sample) tally(jobs queue.Jobs) (more bool) {
	stages := s.config.Model.Stages()
	for i, work := range jobs.Work {
		d := &s.demand[jobs.RouteOf(i/stages).Station+i%stages]
		d.jobs, d.gaps, d.work = d.jobs+1, d.gaps+jobs.Gap[i/stages], d.work+work
	}
	return true
}

// Close frees what holds a log.
func (s *Sample) Close() error {
	if s.log == nil {
		return nil
	}
	return s.log.close()
}

// Source returns the jobs of a run, from the first.
func (s *Sample) Source(run uint64) queue.Source {
	if c := s.config; s.log == nil {
		return queue.NewSimulated(c.Model, c.Traffic, c.Seed, run)
	}
	parts := s.log.jobs / s.Budget
	return s.log.section(int64(run%uint64(parts))*s.Budget, s.Budget)
}

// Pour hands so many jobs to take, block by block, or fewer if take wants no more.
// The error is [io.EOF] if the source ends first.
func Pour(ctx context.Context, source queue.Source, jobs int64, take func(queue.Jobs) (more bool)) error {
	for jobs > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		block, err := source.Next(int(min(jobs, math.MaxInt32)))
		if err != nil {
			return err
		}
		if jobs -= int64(block.Len()); !take(block) {
			break
		}
	}
	return nil
}

// Load returns the utilization of the model's busiest station at theta, and
// roughly the number of jobs in which the queue forgets its past: 1/(1 − ρ)², as
// in heavy traffic, or as many as a pool serves at once. That is +Inf in overload.
func (s *Sample) Load(m *queue.Model, theta []float64) (utilization, relaxation float64) {
	setting := m.At(theta)
	relaxation = 1
	for i, d := range s.demand {
		if d.jobs == 0 {
			continue
		}
		t, servers := &setting.Stations[i], float64(max(m.Stations[i].Servers, 1))
		busy := d.jobs*t.Overhead + d.work*t.Scale
		ρ := busy / max(servers*d.gaps*t.Stretch, math.SmallestNonzeroFloat64)
		utilization, relaxation = max(utilization, ρ), max(relaxation, servers, math.Pow(max(1-ρ, 0), -2))
	}
	return utilization, relaxation * float64(len(m.Stations)/m.Stages())
}

// Patience is the length of a cycle that is taken never to end.
const Patience = 10_000_000

// CheckEmpties returns an error at key, which recommends the alternative, unless
// the queue empties often enough at theta for a regenerative method.
func (s *Sample) CheckEmpties(ctx context.Context, theta []float64, key, alternative string) error {
	const enough = 1000 // cycles
	m := s.config.Model
	replay, setting := queue.NewReplay(m), m.At(theta)
	var jobs, begun int64
	err := Pour(ctx, s.Source(0), enough*numeric.LongestCycle, func(block queue.Jobs) bool {
		for _, fresh := range replay.Serve(setting, &block).Fresh {
			if jobs++; fresh {
				begun++
			}
		}
		return begun <= enough
	})
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if cycles := begun - 1; cycles*numeric.LongestCycle < jobs {
		utilization, _ := s.Load(m, theta)
		return input.Errorf(s.config.Place(key), "cycles need a system that empties often, and at utilization %.3g this one "+
			"almost never empties (%d times in %d jobs): use %s, or another start", utilization, cycles, jobs, alternative)
	}
	return nil
}
