package servicetest

import (
	"fmt"
	"math"
	"math/rand/v2"
)

// Case is a service, and the problem of tuning its one parameter, x.
type Case struct {
	Name string
	Service
	Min, Max, Start, Resolution float64
	// The objective is the mean sojourn + Price·x, and it is least at Best.
	Price, Best float64
	// A job that takes longer than Slow is slow, and 1% are at x = Least.
	Slow, Least float64
}

// Config returns the configuration that tunes the case for its price or, with a
// target, for 1% of slow jobs.
func (c Case) Config(target bool) string {
	grid, objective := "", fmt.Sprintf(`objective.cost = "%g * x"`, c.Price)
	if c.Resolution > 0 {
		grid = fmt.Sprintf(", resolution = %g", c.Resolution)
	}
	if target {
		objective = fmt.Sprintf(`objective = { measure = "p99", target = %g, cost = "x" }`, c.Slow)
	}
	return fmt.Sprintf(`theta.x = { min = %g, max = %g, start = %g%s }
%s
queue.source = "live"
gradient.method = "experiment"
live.interval = "1ms"
nats = { listen = "127.0.0.1:0", max_bytes = 256_000_000 }
http.listen = "127.0.0.1:0"
`, c.Min, c.Max, c.Start, grid, objective)
}

// Fixed runs the service at one setting. It returns the objective, and the share of slow jobs.
func (c Case) Fixed(x float64, jobs int) (objective, slow float64) {
	s := c.Service.Start(0, x)
	for range jobs {
		j := s.Next()
		objective += j.End - j.Arrival
		if j.Failed || j.End-j.Arrival > c.Slow {
			slow++
		}
	}
	return objective/float64(jobs) + c.Price*x, slow / float64(jobs)
}

func exponential(mean float64) func(*rand.Rand, float64) float64 {
	return func(r *rand.Rand, _ float64) float64 { return mean * r.ExpFloat64() }
}

func speed(_ int, theta float64) float64 { return theta }
func one(float64) int                    { return 1 }
func whole(theta float64) int            { return int(math.Round(theta)) }
func cores(n float64) func(int, float64) float64 {
	return func(serving int, _ float64) float64 { return min(float64(serving), n) }
}

// The seven standard cases. Best and Least are from 10⁶ jobs at each of 41 settings.
var (
	// Plain is one server of speed x.
	Plain = Case{"plain", Service{Rate: 100, Work: exponential(0.01), Capacity: speed, Slots: one}, 1.05, 6, 4, 0, 0.01, 2, 0.05, 1.91}
	// Sharing shares a capacity x among jobs of very different sizes.
	Sharing = Case{"sharing", Service{Rate: 100, Capacity: speed, Work: func(r *rand.Rand, _ float64) float64 {
		const sigma = 1.3
		return 0.01 * math.Exp(sigma*r.NormFloat64()-sigma*sigma/2)
	}}, 1.05, 6, 4, 0, 0.01, 2, 0.1, 1.99}
	// Quota may run for the part x of each tenth of a second.
	Quota = Case{"quota", Service{Rate: 100, Work: exponential(0.003), Capacity: cores(1), Period: 0.1}, 0.35, 1, 0.9, 0, 0.03, 0.47, 0.1, 0.406}
	// Cache misses less often the larger x is.
	Cache = Case{"cache", Service{Rate: 100, Capacity: cores(2), Work: func(r *rand.Rand, theta float64) float64 {
		if r.Float64() < 2.5/math.Sqrt(theta) {
			return 0.001 + 0.03*r.ExpFloat64()
		}
		return 0.001
	}}, 20, 4000, 2000, 0, 0.00001, 283, 0.07, 750}
	// Closed has users who wait for their answers.
	Closed = Case{"closed", Service{Users: 20, Think: 0.15, Work: exponential(0.01), Capacity: speed}, 0.5, 8, 6, 0, 0.02, 1.74, 0.06, 2.13}
	// Thrash is a pool of x that gets less done when it is too large.
	Thrash = Case{"thrash", Service{Users: 80, Think: 0.2, Work: exponential(0.02), Slots: whole, Capacity: func(serving int, _ float64) float64 {
		n := float64(serving)
		return n / (1 + 0.05*(n-1) + 0.006*n*(n-1))
	}}, 1, 64, 40, 1, 0, 12, 0, 0}
	// Daily has a load that swings by half.
	Daily = Case{"daily", Service{Rate: 100, Swing: 50, Work: exponential(0.01), Capacity: speed}, 1.6, 8, 5, 0, 0.01, 2.25, 0, 0}
)

// Standard lists them.
var Standard = []Case{Plain, Sharing, Quota, Cache, Closed, Thrash, Daily}

// Further are cases of other kinds, with the same method for Best and Least.
var Further = []Case{
	// The optimum is at a load of 0.85.
	{"busy", Service{Rate: 100, Work: exponential(0.01), Capacity: speed, Slots: one}, 0.5, 6, 2, 0, 0.32, 1.177, 0.25, 1.184},
	// The range spans a factor of 200, and the start is in overload.
	{"wide", Service{Rate: 100, Work: exponential(0.01), Capacity: speed}, 0.25, 50, 0.5, 0, 0.01, 2, 0.1, 1.66},
	// A few replicas, of which three are overloaded.
	{"replicas", Service{Rate: 100, Work: exponential(0.032), Capacity: cores(1000), Slots: whole}, 1, 32, 16, 1, 0.005, 5, 0.18, 5},
	// Hundreds of workers, so that hundreds of jobs are in service at once.
	{"pool", Service{Rate: 20_000, Work: exponential(0.01), Capacity: cores(1000), Slots: whole}, 50, 1000, 600, 1, 0.00002, 216, 0, 0},
	// A delay of x gathers jobs into batches, which share a fixed cost.
	{"batching", Service{
		Rate: 100, Capacity: cores(1), Slots: one,
		Work:  func(r *rand.Rand, theta float64) float64 { return (0.001 + 0.008/(1+300*theta)) * r.ExpFloat64() },
		Delay: func(r *rand.Rand, theta float64) float64 { return theta * r.Float64() },
	}, 0, 0.2, 0.1, 0, 0, 0.0083, 0, 0},
	// A quota on jobs of one size. It does nothing until it is nearly all used, and then a backlog builds slowly.
	{"cliff", Service{
		Rate: 100, Capacity: cores(1), Period: 0.1, Work: func(*rand.Rand, float64) float64 { return 0.0033 },
	}, 0.2, 2, 1, 0, 0.03, 0.47, 0.1, 0.385},
	// Five jobs a second.
	{"slow", Service{Rate: 5, Work: exponential(0.2), Capacity: speed}, 1.05, 6, 1.3, 0, 0.2, 2, 0, 0},
}
