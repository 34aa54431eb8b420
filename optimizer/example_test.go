package optimizer_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/thetad/thetad/optimizer"
)

// The θ that minimizes E(θ − X)² is the mean of X, here 250.
func Example() {
	o, err := optimizer.New([]float64{10}, optimizer.Options{
		Region: optimizer.Region{Min: []float64{1}, Max: []float64{1000}},
	})
	if err != nil {
		log.Fatal(err)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 100_000 {
		miss := o.Theta()[0] - (250 + 20*random.NormFloat64())
		err := o.Step(&optimizer.Observation{Size: 1, Value: miss * miss, Gradient: []float64{2 * miss}, Curvature: []float64{2}})
		if err != nil {
			log.Fatal(err)
		}
	}
	interval := o.Interval()[0]
	fmt.Printf("θ = %.0f ± %.1f\n", o.Recommended()[0], (interval[1]-interval[0])/2)
	// Output: θ = 250 ± 0.1
}
