package trace_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/thetad/thetad/queue"
	"github.com/thetad/thetad/queue/trace"
)

// One server wrote this log at a speed of 10. The second job waited for the
// first, and so was served for only half a second.
func Example() {
	const requests = `received,latency
2026-12-18T10:00:00Z,2s
2026-12-18T10:00:01Z,1500ms
`
	perSpeed := func(speed, grad []float64) float64 {
		if grad != nil {
			grad[0] = -1 / (speed[0] * speed[0])
		}
		return 1 / speed[0]
	}
	model := &queue.Model{Parameters: 1, Stations: []queue.Station{{Scale: perSpeed}}}
	format := trace.Format{Arrival: "received", Sojourn: "latency", Theta: []trace.Setting{{Value: 10}}}

	r, err := trace.NewReader(strings.NewReader(requests), "requests.csv", format, model)
	if err != nil {
		log.Fatal(err)
	}
	jobs, err := r.Next(100)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("gaps", jobs.Gap, "work", jobs.Work)
	// Output: gaps [0 1] work [20 5]
}
