package servicetest

import (
	"math"
	"slices"
	"sync"
)

// A Tuner takes the latest jobs of a service, and returns the θ to apply.
type Tuner func(jobs []Job) (theta float64)

// Loop is a service that reports its jobs to a tuner, and applies its θ.
type Loop struct {
	Case    Case
	Service *Service
	Tuner   Tuner
	Batch   int     // jobs a report
	Late    float64 // the seconds that the service takes to apply a θ

	pending []change
}

type change struct{ at, theta float64 }

// NewLoop returns a loop that reports ten jobs at a time, and applies θ at once.
func NewLoop(c Case, seed uint64, tuner Tuner) *Loop {
	return &Loop{Case: c, Service: c.Service.Start(seed, c.Start), Tuner: tuner, Batch: 10}
}

// Paid is the means over some jobs.
type Paid struct{ Objective, Slow, Failed, Theta, Longest float64 }

// Run serves about so many more jobs.
func (l *Loop) Run(jobs int) (paid Paid) {
	s, batch, n := l.Service, make([]Job, l.Batch), 0.0
	for ; n < float64(jobs); n += float64(l.Batch) {
		for i := range batch {
			for len(l.pending) > 0 && l.pending[0].at <= s.Now {
				s.Theta, l.pending = l.pending[0].theta, l.pending[1:]
			}
			j := s.Next()
			sojourn := j.End - j.Arrival
			paid.Objective += sojourn + l.Case.Price*s.Theta
			paid.Theta += s.Theta
			paid.Longest = max(paid.Longest, sojourn)
			if j.Failed {
				paid.Failed++
			}
			if j.Failed || sojourn > l.Case.Slow {
				paid.Slow++
			}
			batch[i] = j
		}
		l.pending = append(l.pending, change{s.Now + l.Late, l.Tuner(batch)})
	}
	return Paid{paid.Objective / n, paid.Slow / n, paid.Failed / n, paid.Theta / n, paid.Longest}
}

// Curve returns the objective as a function of x. It interpolates between fixed
// settings 3% apart, each run once with the same random numbers, when first needed.
func (c Case) Curve(jobs int) func(x float64) float64 {
	var known sync.Map
	at := func(x float64) float64 {
		x = min(max(x, c.Min), c.Max)
		run, _ := known.LoadOrStore(x, sync.OnceValue(func() float64 {
			objective, _ := c.Fixed(x, jobs)
			return objective
		}))
		return run.(func() float64)()
	}
	return func(x float64) float64 {
		if c.Resolution > 0 {
			return at(c.Resolution * math.Round(x/c.Resolution))
		}
		if x == 0 {
			return at(x)
		}
		const spacing = 0.03
		k, part := math.Modf(math.Log(x/c.Best)/spacing + 1000)
		return (1-part)*at(c.Best*math.Exp((k-1000)*spacing)) + part*at(c.Best*math.Exp((k-999)*spacing))
	}
}

// Quantile returns the value that the given share of xs does not exceed.
func Quantile(xs []float64, share float64) float64 {
	return slices.Sorted(slices.Values(xs))[int(math.Ceil(share*float64(len(xs))))-1]
}
