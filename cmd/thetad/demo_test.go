//go:build unix

package main

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/thetad/thetad/internal/base/testkit"
)

func playDemo(t *testing.T, duration string) string {
	t.Parallel()
	demo := startChild(t, "", "thetad", "demo", "--duration", duration, "--set", "nats.listen=127.0.0.1:0", "--set", "http.listen=127.0.0.1:0")
	<-demo.ended
	return demo.expect(0)
}

func TestTheDemoReportsItsJobs(t *testing.T) {
	if out := playDemo(t, "2s"); !strings.Contains(out, "load/s") || !strings.Contains(out, "0 rejected") || strings.Contains(out, "Jobs: 0 ") {
		t.Error(out)
	}
}

func TestTheDemoFollowsItsLoad(t *testing.T) {
	testkit.Long(t)
	out, rows := playDemo(t, "60s"), 0
	for line := range strings.Lines(out) {
		var at int
		var load, seen, sojourn, speed, best float64
		if _, err := fmt.Sscanf(line, "%ds %f %f %f ms %f %f", &at, &load, &seen, &sojourn, &speed, &best); err == nil && at%20 == 0 {
			// The two optima are 150 apart.
			if rows++; math.Abs(speed-best) > 60 {
				t.Errorf("at %d s the speed is %g, and the best %g", at, speed, best)
			}
		}
	}
	if rows != 3 {
		t.Error(out)
	}
}
