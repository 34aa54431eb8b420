package estimate_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/thetad/thetad/internal/study/estimate"
)

// At utilization ½ one queue remembers 1/(1 − ½)² = 4 jobs, so 50 of them remember 200.
func TestEachReplicaAddsToTheRelaxation(t *testing.T) {
	log := []byte("at,work,host\n")
	for i := range 50_000 {
		log = fmt.Appendf(log, "%g,1,h%d\n", float64(i)/50, i%50)
	}
	path := filepath.Join(t.TempDir(), "log.csv")
	if err := os.WriteFile(path, log, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, sets := range []string{
		"queue.replicas=50",
		fmt.Sprintf("queue.source=trace queue.trace={file=%q,arrival='at',work='work',instance='host'}", path),
	} {
		p := parse(t, byService, "%s", sets)
		sample, err := estimate.Open(t.Context(), p, 1)
		if err != nil {
			t.Fatal(err)
		}
		if _, got := sample.Load(p.Model, []float64{0.5}); got < 198 || got > 202 {
			t.Errorf("%s: a relaxation of %g jobs, want 200", sets, got)
		}
		sample.Close()
	}
	r := run(t, parse(t, byService, "queue.replicas=50 optimizer.budget=20000"))
	if r.Interval != nil || !strings.Contains(strings.Join(r.Notes, " "), "about 40000 jobs") {
		t.Errorf("400 jobs a replica give the interval %v, and the notes %q", r.Interval, r.Notes)
	}
}
