package compare

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// traced returns a configuration on a log of 3000 jobs, and the log's path.
func traced(t *testing.T) (path, log string) {
	path = write(t, `
theta.service = { min = 0.01, max = 0.95, start = 0.9 }
queue = { source = "trace", trace = { file = "log.csv", arrival = "at", work = "work" } }
objective.cost = "1 / service"
compare.runs = 4
variant = [{ name = "frozen", optimizer.step = 1e-9 }, { name = "auto" }]
`)
	var b strings.Builder
	b.WriteString("at,work\n")
	random, at := rand.New(rand.NewPCG(1, 2)), 0.0
	for range 3000 {
		at += random.ExpFloat64()
		fmt.Fprintf(&b, "%f,%f\n", at, random.ExpFloat64())
	}
	log = filepath.Join(filepath.Dir(path), "log.csv")
	if err := os.WriteFile(log, []byte(b.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	return path, log
}

func TestOnATraceVariantsAreRankedByMeanObjective(t *testing.T) {
	path, _ := traced(t)
	r := run(t, path)
	frozen, auto := r.Variants[0], r.Variants[1]
	if d := frozen.Difference; r.Planned != 1 || r.Theta != nil || auto.RMSE != nil || auto.Jobs != 3000 || !auto.Best ||
		d.In != ByMeanObjective || d.Value != *frozen.MeanObjective-*auto.MeanObjective || d.Interval != nil {
		t.Errorf("from one start:\n%s", r)
	}
	r = run(t, path, "theta.service={min=0.01, max=0.95}", "compare.optimum=0.5")
	if v := r.Variants[0]; v.Runs != 4 || v.RMSE == nil || v.Difference.In != ByMeanObjective || v.Difference.Interval == nil {
		t.Errorf("from drawn starts, with an optimum:\n%s", r)
	}
}

func TestATraceThatShrinksFailsTheRuns(t *testing.T) {
	path, log := traced(t)
	r, err := load(t, path).Run(t.Context(), Options{Progress: func(done, _ int) {
		if done > 0 {
			return
		}
		if err := os.WriteFile(log, []byte("at,work\n1,1\n2,1\n3,1\n"), 0o600); err != nil {
			t.Error(err)
		}
	}})
	if err != nil || r.Err() == nil || !strings.Contains(r.Err().Error(), "had 3000 before") {
		t.Errorf("errors %v and %v", err, r.Err())
	}
}
