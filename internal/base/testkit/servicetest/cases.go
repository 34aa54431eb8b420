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
	Overloaded  float64 // an x at which nearly all are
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
	Plain = Case{
		Name: "plain", Service: Service{Rate: 100, Work: exponential(0.01), Capacity: speed, Slots: one},
		Min: 1.05, Max: 6, Start: 4, Price: 0.01, Best: 2, Slow: 0.05, Least: 1.91, Overloaded: 0.7,
	}
	// Sharing shares a capacity x among jobs of very different sizes.
	Sharing = Case{
		Name: "sharing", Service: Service{Rate: 100, Capacity: speed, Work: func(r *rand.Rand, _ float64) float64 {
			const sigma = 1.3
			return 0.01 * math.Exp(sigma*r.NormFloat64()-sigma*sigma/2)
		}},
		Min: 1.05, Max: 6, Start: 4, Price: 0.01, Best: 2, Slow: 0.1, Least: 1.99, Overloaded: 0.7,
	}
	// Quota may run for the part x of each tenth of a second.
	Quota = Case{
		Name: "quota", Service: Service{Rate: 100, Work: exponential(0.003), Capacity: cores(1), Period: 0.1},
		Min: 0.35, Max: 1, Start: 0.9, Price: 0.03, Best: 0.47, Slow: 0.1, Least: 0.406, Overloaded: 0.2,
	}
	// Cache misses less often the larger x is.
	Cache = Case{
		Name: "cache", Service: Service{Rate: 100, Capacity: cores(2), Work: func(r *rand.Rand, theta float64) float64 {
			if r.Float64() < 2.5/math.Sqrt(theta) {
				return 0.001 + 0.03*r.ExpFloat64()
			}
			return 0.001
		}},
		Min: 20, Max: 4000, Start: 2000, Price: 0.00001, Best: 283, Slow: 0.07, Least: 750, Overloaded: 7,
	}
	// Closed has users who wait for their answers.
	Closed = Case{
		Name: "closed", Service: Service{Users: 20, Think: 0.15, Work: exponential(0.01), Capacity: speed},
		Min: 0.5, Max: 8, Start: 6, Price: 0.02, Best: 1.74, Slow: 0.06, Least: 2.13, Overloaded: 0.5,
	}
	// Thrash is a pool of x that gets less done when it is too large.
	Thrash = Case{
		Name: "thrash", Service: Service{Users: 80, Think: 0.2, Work: exponential(0.02), Slots: whole, Capacity: func(serving int, _ float64) float64 {
			n := float64(serving)
			return n / (1 + 0.05*(n-1) + 0.006*n*(n-1))
		}},
		Min: 1, Max: 64, Start: 40, Resolution: 1, Best: 12,
	}
	// Daily has a load that swings by half.
	Daily = Case{
		Name: "daily", Service: Service{Rate: 100, Swing: 50, Work: exponential(0.01), Capacity: speed},
		Min: 1.6, Max: 8, Start: 5, Price: 0.01, Best: 2.25,
	}
)

// Standard lists them.
var Standard = []Case{Plain, Sharing, Quota, Cache, Closed, Thrash, Daily}

// Further are cases of other kinds, with the same method for Best and Least.
var Further = []Case{
	// The optimum is at a load of 0.85.
	{
		Name: "busy", Service: Service{Rate: 100, Work: exponential(0.01), Capacity: speed, Slots: one},
		Min: 0.5, Max: 6, Start: 2, Price: 0.32, Best: 1.177, Slow: 0.25, Least: 1.184,
	},
	// The range spans a factor of 200, and the start is in overload.
	{
		Name: "wide", Service: Service{Rate: 100, Work: exponential(0.01), Capacity: speed},
		Min: 0.25, Max: 50, Start: 0.5, Price: 0.01, Best: 2, Slow: 0.1, Least: 1.66,
	},
	// A few replicas, of which three are overloaded.
	{
		Name: "replicas", Service: Service{Rate: 100, Work: exponential(0.032), Capacity: cores(1000), Slots: whole},
		Min: 1, Max: 32, Start: 16, Resolution: 1, Price: 0.005, Best: 5, Slow: 0.18, Least: 5,
	},
	// Hundreds of workers, so that hundreds of jobs are in service at once.
	{
		Name: "pool", Service: Service{Rate: 20_000, Work: exponential(0.01), Capacity: cores(1000), Slots: whole},
		Min: 50, Max: 1000, Start: 600, Resolution: 1, Price: 0.00002, Best: 216,
	},
	// A delay of x gathers jobs into batches, which share a fixed cost.
	{
		Name: "batching", Service: Service{
			Rate: 100, Capacity: cores(1), Slots: one,
			Work:  func(r *rand.Rand, theta float64) float64 { return (0.001 + 0.008/(1+300*theta)) * r.ExpFloat64() },
			Delay: func(r *rand.Rand, theta float64) float64 { return theta * r.Float64() },
		},
		Max: 0.2, Start: 0.1, Best: 0.0083,
	},
	// A quota on jobs of one size. It does nothing until it is nearly all used, and then a backlog builds slowly.
	{
		Name: "cliff", Service: Service{
			Rate: 100, Capacity: cores(1), Period: 0.1, Work: func(*rand.Rand, float64) float64 { return 0.0033 },
		},
		Min: 0.2, Max: 2, Start: 1, Price: 0.03, Best: 0.47, Slow: 0.1, Least: 0.385,
	},
	// Five jobs a second.
	{
		Name: "slow", Service: Service{Rate: 5, Work: exponential(0.2), Capacity: speed},
		Min: 1.05, Max: 6, Start: 1.3, Price: 0.2, Best: 2,
	},
}
