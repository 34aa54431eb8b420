package gradient_test

import (
	"fmt"
	"log"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/queue"
)

// With arrivals at rate 1 and a mean service time θ, the M/M/1 queue's sojourn is
// θ/(1 − θ). At θ = ½ that is 1, and its derivative is 4.
func Example() {
	model := &queue.Model{Parameters: 1, Stations: []queue.Station{{
		Scale: func(theta, grad []float64) float64 {
			if grad != nil {
				grad[0] = 1
			}
			return theta[0]
		},
	}}}
	unit, err := queue.NewLaw(queue.Exponential, 1, 1)
	if err != nil {
		log.Fatal(err)
	}
	source := queue.NewSimulated(model, queue.Traffic{Arrivals: unit, Work: []queue.Law{unit}}, 1, 0)

	e, err := gradient.New(model, gradient.Options{Method: gradient.IPA, Min: []float64{0}, Max: []float64{1}})
	if err != nil {
		log.Fatal(err)
	}
	for e.Begin([]float64{0.5}, gradient.Batch{Size: 4_000_000}); !e.Done(); {
		jobs, err := source.Next(1000)
		if err != nil {
			log.Fatal(err)
		}
		e.Feed(jobs)
	}
	estimate := e.End()
	fmt.Printf("sojourn %.1f, derivative %.1f\n", estimate.Value, estimate.Gradient[0])
	// Output: sojourn 1.0, derivative 4.0
}
