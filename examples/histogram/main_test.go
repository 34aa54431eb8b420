//go:build linux

package main

import (
	"strings"
	"testing"

	"github.com/thetad/thetad/examples/internal/rig/rigtest"
)

func TestThePoolIsTunedFromItsHistogram(t *testing.T) {
	if updates := rigtest.Run(t, tunePool)("watch.out"); !strings.Contains(updates, `"trial":true`) {
		t.Errorf("thetad has tried nothing:\n%s", updates)
	}
}
