package queue_test

import (
	"fmt"

	"github.com/thetad/thetad/queue"
)

// The same three jobs are served at two speeds.
func Example() {
	model := &queue.Model{Parameters: 1, Stations: []queue.Station{{
		Scale: func(theta, grad []float64) float64 {
			if grad != nil {
				grad[0] = -1 / (theta[0] * theta[0])
			}
			return 1 / theta[0]
		},
	}}}
	jobs := &queue.Jobs{Gap: []float64{0, 1, 1}, Work: []float64{4, 2, 2}}

	for _, speed := range []float64{1, 2} {
		out := queue.NewTangentReplay(model).Serve(model.At([]float64{speed}), jobs)
		fmt.Println("speed", speed, "sojourns", out.Sojourn, "derivatives", out.DSojourn)
	}
	// Output:
	// speed 1 sojourns [4 5 6] derivatives [-4 -6 -8]
	// speed 2 sojourns [2 2 2] derivatives [-1 -1.5 -2]
}
