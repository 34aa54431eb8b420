package report

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/thetad/thetad/internal/study/compare"
)

// writeLog writes a log of work under the folder, and returns its path.
func writeLog(t *testing.T, folder, name string) string {
	t.Helper()
	var log strings.Builder
	log.WriteString("arrival,work\n")
	for i := range 500 {
		fmt.Fprintf(&log, "%d,%g\n", i, 0.5+float64(i%7)/5)
	}
	path := filepath.Join(folder, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(log.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReportsHideTheFoldersOfTraces(t *testing.T) {
	folder := filepath.Join(t.TempDir(), `private "R&D" \ $1 é`)
	monday, tuesday := writeLog(t, folder, "monday/jobs.csv"), writeLog(t, folder, "tuesday/jobs.csv")
	traced := fmt.Sprintf("%squeue = { source = \"trace\", trace = { file = %q, arrival = \"arrival\", work = \"work\" } }\n", mm1, monday)

	s, curves := studied(t, traced, "whatif.points=3")
	curves.Warnings = []string{monday + ":7: a row was skipped"}
	whatIfPage(t, s, curves).says(t, `file = "jobs.csv"`, "Warning: jobs.csv:7: a row", "!private", "!monday")

	r := compared(t, traced+fmt.Sprintf("[[variant]]\nname = \"a\"\n[[variant]]\nname = \"b\"\nqueue.trace.file = %q", tuesday))
	r.Variants[1].Failures = []compare.Failure{{Run: 1, Error: "open " + tuesday + ": it is gone"}}
	comparePage(t, r).says(t, `file = "monday/jobs.csv"`, "open tuesday/jobs.csv: it is gone", "!private")
}
