package main

import (
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/thetad/thetad/internal/base/present"
)

// runsProgress returns what shows how many runs are done: a bar for a person, and
// otherwise log lines at ever longer intervals.
func (a *app) runsProgress() (show func(done, runs int), finish func()) {
	if !interactive() {
		var began, last time.Time
		wait := 5 * time.Second
		return func(done, runs int) {
			if done == 0 {
				began, last = time.Now(), time.Now()
			} else if done < runs && time.Since(last) >= wait {
				left := time.Duration(float64(time.Since(began)) * float64(runs-done) / float64(done))
				a.log.Info(fmt.Sprintf("%s of %s runs, about %v to go", present.Count(done), present.Count(runs), left.Round(time.Second)))
				last, wait = time.Now(), min(2*wait, 10*time.Minute)
			}
		}, func() {}
	}

	// A terminal that cannot be written to is no reason to stop.
	var bar *progressbar.ProgressBar
	show = func(done, runs int) {
		if bar == nil {
			bar = progressbar.NewOptions(runs, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription("runs"),
				progressbar.OptionSetWidth(30), progressbar.OptionShowCount(), progressbar.OptionThrottle(100*time.Millisecond),
				progressbar.OptionSetRenderBlankState(true), progressbar.OptionClearOnFinish())
		}
		_ = bar.Set(done)
	}
	return show, func() {
		if bar != nil {
			_ = bar.Clear()
		}
	}
}
