package main

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/parallel"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/live/daemon"
)

// showProgress follows the run until stop is called: with a bar for a person who
// waits for the end, and otherwise with log lines at ever longer intervals.
func (a *app) showProgress(d *daemon.Daemon) (stop func()) {
	show, finish := a.progressLines(), func() {}
	if c := d.Config(); interactive() && c.Source != config.SourceLive {
		show, finish = progressBar(c.Budget)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var showing sync.WaitGroup
	showing.Go(func() {
		defer finish()
		for parallel.Sleep(ctx, 200*time.Millisecond) == nil {
			if d.Leading() {
				show(d.Current())
			}
		}
	})
	return func() { cancel(); showing.Wait() }
}

func (a *app) progressLines() func(client.Update) {
	last, wait, jobs := time.Now(), 2*time.Second, int64(0)
	return func(u client.Update) {
		if time.Since(last) >= wait && u.Jobs != jobs {
			a.log.Info(fmt.Sprintf("%s jobs: %s, objective %.5g", present.Count(u.Jobs), formatTheta(u.Theta), u.Objective))
			last, wait, jobs = time.Now(), min(2*wait, 10*time.Minute), u.Jobs
		}
	}
}

func progressBar(budget int64) (show func(client.Update), finish func()) {
	if budget == 0 {
		budget = -1 // a spinner
	}
	bar := progressbar.NewOptions64(budget, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetWidth(20),
		progressbar.OptionShowCount(), progressbar.OptionClearOnFinish(), progressbar.OptionSetSpinnerChangeInterval(0))
	// A terminal that cannot be written to is no reason to stop the run.
	show = func(u client.Update) {
		bar.Describe(fmt.Sprintf("%.36s", formatTheta(u.Theta)))
		_ = bar.Set64(u.Jobs)
	}
	return show, func() { _ = bar.Clear() }
}
