package main

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/tuner"
)

func TestOnlyALiveRunAddsToItsTrajectory(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out.csv")
	for _, step := range []struct {
		source, parameter string
		lines             int
	}{{"live", "x", 2}, {"live", "x", 3}, {"simulated", "x", 2}, {"live", "y", 2}} {
		c, err := config.Parse("test.toml", []byte("theta."+step.parameter+" = { min = 1, max = 2, start = 1 }"), "queue.source="+step.source)
		if err != nil {
			t.Fatal(err)
		}
		file, err := openTrajectory(path, c)
		if err != nil {
			t.Fatal(err)
		}
		one := []float64{1}
		file.write(tuner.Status{Theta: one, Recommended: one, Gradient: one})
		closing := file.close()
		text, err := os.ReadFile(path)
		if err := cmp.Or(closing, err); err != nil || strings.Count(string(text), "\n") != step.lines || strings.Count(string(text), "theta.") != 1 {
			t.Errorf("%+v: %v\n%s", step, err, text)
		}
	}
}
