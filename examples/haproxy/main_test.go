//go:build linux

package main

import (
	"strings"
	"testing"

	"github.com/thetad/thetad/examples/internal/rig/rigtest"
)

func TestTheWeightsReachHAProxy(t *testing.T) {
	log := rigtest.Run(t, tuneWeights, "haproxy", "socat")("haproxy.out")
	// The last turn is at 90 to 10, has some 140 requests, and round robin is all but exact.
	lines := strings.Split(strings.TrimSpace(log), "\n")
	if fast := strings.Count(strings.Join(lines[len(lines)-100:], "\n"), " app/fast "); fast < 80 {
		t.Errorf("the fast backend has served %d of the last 100 requests", fast)
	}
}
