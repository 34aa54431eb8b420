package compare

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// mm1 has its optimum at 0.5.
const mm1 = `
theta.service = { min = 0.01, max = 0.95 }
objective.cost = "1 / service"
optimizer.budget = 5000
compare.runs = 20
`

// write returns the path of a new configuration file.
func write(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "study.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func set(key string, value int) string { return fmt.Sprint(key, "=", value) }

func load(t testing.TB, path string, sets ...string) *Plan {
	t.Helper()
	p, err := Load([]string{path}, sets)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func run(t testing.TB, path string, sets ...string) *Result {
	t.Helper()
	r, err := load(t, path, sets...).Run(t.Context(), Options{Curves: true})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func square(x float64) float64 { return x * x }
