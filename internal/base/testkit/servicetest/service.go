// Package servicetest simulates services that are not the textbook's queue, for
// tests of tuning by experiment. They share nothing with thetad's own model.
package servicetest

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Job is a finished job, as a service reports it.
type Job struct {
	Arrival, End float64
	Theta        float64 // in force when it arrived
	Failed       bool
}

// Service is a processor that the jobs in service share equally. The others wait
// in order. Its exported fields may be changed between calls.
type Service struct {
	// Arrivals are Poisson at Rate, plus Swing·sin(2πt/500), unless there are
	// Users, who each think for an exponential time between their requests.
	Rate, Swing float64
	Users       int
	Think       float64

	Work     func(r *rand.Rand, theta float64) float64
	Heavy    float64                                   // multiplies the work
	Capacity func(serving int, theta float64) float64  // work done a second
	Slots    func(theta float64) int                   // the most jobs in service; nil is any number
	Room     func(theta float64) int                   // the most jobs present; further ones fail at once
	Delay    func(r *rand.Rand, theta float64) float64 // added to each job, using no capacity
	// Period, if set, lets the processor run for at most θ·Period in each.
	Period float64

	Theta float64
	Now   float64

	random   *rand.Rand
	done     float64   // the work that a job in service since time 0 would have had
	serving  []request // the next to finish last
	waiting  []request
	arrivals []float64 // the next one last
	users    int
	period   int
	used     float64 // of the period's budget
}

type request struct {
	Job
	work float64 // or, in service, the value of done at which it ends
}

// Start returns a copy of the service that is idle at time 0, with randomness of its own.
func (s Service) Start(seed uint64, theta float64) *Service {
	s.random, s.Theta, s.Heavy = rand.New(rand.NewPCG(seed, 0x5e41ce)), theta, 1
	return &s
}

// Pause drops every job present, and lets the given seconds pass with none.
func (s *Service) Pause(seconds float64) {
	s.Now += seconds
	s.serving, s.waiting, s.arrivals, s.users = nil, nil, nil, 0
}

// Next runs the service until a job ends.
func (s *Service) Next() Job {
	for {
		s.invite()
		for len(s.waiting) > 0 && (s.Slots == nil || len(s.serving) < s.Slots(s.Theta)) {
			r := s.waiting[0]
			r.work += s.done
			at, _ := slices.BinarySearchFunc(s.serving, r.work, func(q request, work float64) int { return int(math.Copysign(1, work-q.work)) })
			s.serving, s.waiting = slices.Insert(s.serving, at, r), s.waiting[1:]
		}
		speed, change := s.speed()
		arrival, end := math.Inf(1), math.Inf(1)
		if n := len(s.arrivals); n > 0 {
			arrival = s.arrivals[n-1]
		}
		if speed > 0 {
			end = s.Now + max(s.serving[len(s.serving)-1].work-s.done, 0)/speed
		}
		next := min(arrival, end, change)
		if speed > 0 {
			s.done, s.used = s.done+speed*(next-s.Now), s.used+next-s.Now
		}
		s.Now = next
		switch next {
		case end:
			return s.finish()
		case arrival:
			if refused, ok := s.arrive(); ok {
				return refused
			}
		}
	}
}

// speed returns the work that each job in service gets a second, and when the budget next changes that.
func (s *Service) speed() (speed, until float64) {
	until = math.Inf(1)
	if len(s.serving) == 0 {
		return 0, until
	}
	speed = s.Capacity(len(s.serving), s.Theta) / float64(len(s.serving))
	if s.Period == 0 {
		return speed, until
	}
	const rounding = 1e-9
	if period := int(s.Now/s.Period + rounding); period > s.period {
		s.period, s.used = period, 0
	}
	until = float64(s.period+1) * s.Period
	if left := s.Theta*s.Period - s.used; left > rounding {
		return speed, min(until, s.Now+left)
	}
	return 0, until
}

// invite schedules the next arrival, or the first request of each new user.
func (s *Service) invite() {
	for ; s.users < s.Users; s.users++ {
		s.schedule(s.Now + s.Think*s.random.ExpFloat64())
	}
	for t := s.Now; s.Users == 0 && len(s.arrivals) == 0; {
		t += s.random.ExpFloat64() / (s.Rate + s.Swing)
		if s.Swing == 0 || s.random.Float64()*(s.Rate+s.Swing) < s.Rate+s.Swing*math.Sin(2*math.Pi*t/500) {
			s.schedule(t)
		}
	}
}

func (s *Service) schedule(t float64) {
	at, _ := slices.BinarySearchFunc(s.arrivals, t, func(a, b float64) int { return int(math.Copysign(1, b-a)) })
	s.arrivals = slices.Insert(s.arrivals, at, t)
}

func (s *Service) arrive() (job Job, refused bool) {
	s.arrivals = s.arrivals[:len(s.arrivals)-1]
	job = Job{Arrival: s.Now, End: s.Now, Theta: s.Theta}
	if s.Room != nil && len(s.serving)+len(s.waiting) >= s.Room(s.Theta) {
		job.Failed = true
		return job, true
	}
	s.waiting = append(s.waiting, request{job, s.Heavy * s.Work(s.random, s.Theta)})
	return job, false
}

func (s *Service) finish() Job {
	job := s.serving[len(s.serving)-1].Job
	s.serving, job.End = s.serving[:len(s.serving)-1], s.Now
	if s.Delay != nil {
		job.Arrival -= s.Delay(s.random, job.Theta)
	}
	if s.Users > 0 {
		s.schedule(s.Now + s.Think*s.random.ExpFloat64())
	}
	return job
}
