//go:build linux

// Package rigtest runs the examples on real software, shortened.
package rigtest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/thetad/thetad/examples/internal/rig"
	"github.com/thetad/thetad/internal/base/testkit"
)

// duration is long enough for θ to move, and for the few seconds of requests that are
// still on their way to the daemon to be well under half.
const duration = 20 * time.Second

// Run runs an example, and checks that its requests reach thetad and that each θ is
// applied without an error. It returns a function that reads the example's files.
func Run(t *testing.T, example rig.Example, needs ...string) (read func(file string) string) {
	t.Helper()
	testkit.Long(t)
	if err := rig.Need(needs...); err != nil {
		t.Skip(err)
	}
	var out strings.Builder
	dir := filepath.Join(t.TempDir(), "kept")
	read = func(file string) string {
		t.Helper()
		text, err := os.ReadFile(filepath.Join(dir, file))
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	err := rig.Run(t.Context(), example, rig.Options{Duration: duration, Keep: dir, Out: &out})
	t.Log(&out)
	if err != nil {
		t.Fatal(err)
	}

	var heard, sent int
	_, counts, _ := strings.Cut(out.String(), "thetad has heard of ")
	if _, err := fmt.Sscanf(counts, "%d of the %d", &heard, &sent); err != nil || heard < sent/2 || heard > sent {
		t.Errorf("thetad has heard of %d of %d requests, and the feed says:\n%s", heard, sent, read("feed.err"))
	}
	if complaints := read("watch.err"); strings.Contains(complaints, "--exec") {
		t.Errorf("θ was not applied:\n%s", complaints)
	}
	return read
}
