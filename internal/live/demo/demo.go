// Package demo is a small service on the real clock, for thetad to tune. It
// reaches the daemon as any service does, through package client.
package demo

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
)

// MaxSpeed is the worker's top speed, in requests a second.
const MaxSpeed = 600

const (
	startSpeed = 500
	price      = 0.0001 // of a unit of speed, in seconds of delay

	// phase is how long each load lasts. With less, θ would not settle before the next.
	phase          = 20 * time.Second
	reportInterval = 2 * time.Second
)

// loads are the requests a second in successive phases.
var loads = []float64{100, 250}

// Config returns the daemon's configuration, with the given overrides.
func Config(sets ...string) (*config.Config, error) {
	return config.Parse("demo", fmt.Appendf(nil, `
theta.speed = { min = 50, max = %d, start = %d }
queue = { source = "live", scale = "1 / speed" }
objective.cost = "%v * speed"
live = { interval = "250ms", lateness = "100ms" }
nats.max_bytes = 16_000_000
`, MaxSpeed, startSpeed, price), sets...)
}

// Moment is how the service stands.
type Moment struct {
	Elapsed time.Duration
	Load    float64       // requests a second
	Sojourn time.Duration // the mean since the last moment
	Speed   float64       // that the worker has been told
	Best    float64       // for this load, by the formula for M/M/1; thetad does not know it
}

type worker struct {
	service *client.Service
	queue   chan request
	began   time.Time

	mu      sync.Mutex
	served  int
	sojourn time.Duration
}

type request struct {
	timer   client.Timer
	arrived time.Time
}

// Run serves requests for the given time, or until ctx ends if that is 0. It
// calls report every two seconds.
func Run(ctx context.Context, link client.Config, duration time.Duration, report func(Moment)) error {
	link.Theta = client.Theta{"speed": startSpeed}
	service, err := client.Join(link)
	if err != nil {
		return err
	}
	if duration > 0 {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, duration+50*time.Millisecond) // for the last report
		defer cancel()
	}
	w := &worker{service: service, queue: make(chan request, 10_000), began: time.Now()}
	var running sync.WaitGroup
	running.Go(func() { w.arrive(ctx) })
	running.Go(func() { w.serve(ctx) })
	tick := time.NewTicker(reportInterval)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			report(w.moment())
		case <-ctx.Done():
			running.Wait()
			return service.Close()
		}
	}
}

func loadAt(elapsed time.Duration) float64 { return loads[int(elapsed/phase)%len(loads)] }

func (w *worker) arrive(ctx context.Context) {
	defer close(w.queue)
	for next := time.Duration(0); ctx.Err() == nil; {
		next += exponential(loadAt(next))
		time.Sleep(next - time.Since(w.began))
		select {
		case w.queue <- request{w.service.Arrive(), time.Now()}:
		default: // turned away
		}
	}
}

func (w *worker) serve(ctx context.Context) {
	// A sleep overshoots by much of a request's time, so the next is that much shorter.
	var overshoot time.Duration
	for r := range w.queue {
		if ctx.Err() != nil {
			return
		}
		theta := r.timer.Start()
		end := time.Now().Add(exponential(theta["speed"]) - overshoot)
		time.Sleep(time.Until(end))
		overshoot = min(time.Since(end), 2*time.Millisecond)
		r.timer.End()

		w.mu.Lock()
		w.served++
		w.sojourn += time.Since(r.arrived)
		w.mu.Unlock()
	}
}

func (w *worker) moment() Moment {
	w.mu.Lock()
	defer w.mu.Unlock()
	elapsed := time.Since(w.began)
	m := Moment{
		Elapsed: elapsed, Load: loadAt(elapsed - reportInterval/2),
		Sojourn: w.sojourn / time.Duration(max(w.served, 1)), Speed: w.service.Theta()["speed"],
	}
	m.Best = m.Load + 1/math.Sqrt(price) // minimizes 1/(speed − load) + price × speed
	w.served, w.sojourn = 0, 0
	return m
}

func exponential(rate float64) time.Duration {
	return time.Duration(rand.ExpFloat64() / rate * float64(time.Second))
}
