package feed

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"go.uber.org/zap"

	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/live/intake"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
	"github.com/thetad/thetad/queue"
	"github.com/thetad/thetad/queue/trace"
)

// A log and a live run read times and sort jobs each in their own way. Where no job
// is late and no arrivals tie, that must make no difference.
func TestALogGivesTheSameJobsReplayedOrFed(t *testing.T) {
	const n = 2000
	c := intaketest.Config(t)
	service := intaketest.NewService(c, 1)
	service.Instances, service.Now = 3, 1797588000
	var text strings.Builder
	text.WriteString("arrival,start,end,pod,service\n")
	for _, theta := range []float64{0.5, 0.7} {
		for _, j := range service.Serve(n/2, map[string]float64{"service": theta}) {
			fmt.Fprintf(&text, "%.9f,%.9f,%.9f,%s,%g\n", j.Arrival, j.Start, j.End, j.Instance, theta)
		}
	}

	for _, start := range []string{"start", ""} {
		format := trace.Format{Arrival: "arrival", Start: start, End: "end", Instance: "pod", Theta: []trace.Setting{{Column: "service"}}}
		reader, err := trace.NewReader(strings.NewReader(text.String()), "log", format, c.Model)
		var replayed, fed queue.Jobs
		for err == nil {
			var jobs queue.Jobs
			jobs, err = reader.Next(n)
			replayed.Gap, replayed.Work = append(replayed.Gap, jobs.Gap...), append(replayed.Work, jobs.Work...)
		}
		if !errors.Is(err, io.EOF) {
			t.Fatal(err)
		}

		in := intake.New(c, zap.NewNop())
		log := Log{Path: "-", Stdin: strings.NewReader(text.String()), Format: format, Parameters: c.Names(), Logger: zap.NewNop()}
		for b, err := range log.Batches(t.Context(), BatchBytes) {
			if err != nil {
				t.Fatal(err)
			}
			block := in.Take(bus.Message{Seq: in.Next(), Data: b.Message})
			for _, r := range block.Released {
				if err := block.Undo.Append(&fed, r.Record); err != nil {
					t.Fatal(err)
				}
			}
		}

		released := fed.Len() // all but the last 100 s
		if released < 3*n/4 || !slices.Equal(fed.Gap, replayed.Gap[:released]) || !slices.Equal(fed.Work, replayed.Work[:released]) {
			t.Errorf("with start = %q, the %d jobs that were fed are not the log's first", start, released)
		}
	}
}
