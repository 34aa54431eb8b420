//go:build linux

package rig

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/parallel"
)

// Name is the name of an example's run.
const Name = "example"

// Tune builds thetad, and starts its daemon with a configuration. It has the shell
// command apply run for each θ.
func (r *Rig) Tune(ctx context.Context, config, apply string) (err error) {
	r.thetad, err = r.Build(ctx, "cmd/thetad")
	if err != nil {
		return err
	}
	r.server, err = FreeAddress()
	if err != nil {
		return err
	}
	dashboard, err := FreeAddress()
	if err != nil {
		return err
	}
	if err := r.Write(Name+".toml", config); err != nil {
		return err
	}
	daemon := exec.Command(r.thetad, "run", Name+".toml", "--trajectory", "trajectory.csv",
		"--set", "nats.listen="+r.server, "--set", "nats.store=store", "--set", "http.listen="+dashboard)
	daemon.Env = append(os.Environ(), "NATS_URL=") // so that it starts a server of its own
	if err := r.Serve(ctx, "daemon", dashboard, daemon); err != nil {
		return err
	}
	err = Await(ctx, func() error {
		_, err := r.Ctl("status")
		return err
	})
	if err != nil {
		return err
	}
	r.Printf("The dashboard is at http://%s\n", dashboard)
	return r.Start("watch", r.Thetad("watch", "--json", "--exec", apply))
}

// Thetad returns the command "thetad VERB example ARGS…", for this run's daemon.
func (r *Rig) Thetad(verb string, args ...string) *exec.Cmd {
	return exec.Command(r.thetad, slices.Concat([]string{verb, Name, "--server", r.server}, args)...)
}

// Follow has thetad follow a log in the working folder, once that is there.
func (r *Rig) Follow(ctx context.Context, log, format string) error {
	err := Await(ctx, func() error {
		_, err := os.Stat(r.Path(log))
		return err
	})
	if err != nil {
		return err
	}
	return r.Start("feed", r.Thetad("feed", "--log", log, "--format", format, "--follow", "--position", "feed.position"))
}

// Ctl gives the daemon an order, and returns its answer.
func (r *Rig) Ctl(order ...string) (u client.Update, err error) {
	answer, err := Output(r.Thetad("ctl", append(order, "--json")...))
	if err != nil {
		return u, err
	}
	err = json.Unmarshal(answer, &u)
	return u, err
}

// progressLines is how often the tuning's progress is printed: a screenful with the results.
const progressLines = 12

// ShowProgress prints where the run stands, now and then, until stop is called.
func (r *Rig) ShowProgress(parameter string) (stop func()) {
	began := time.Now()
	return parallel.Every(max(r.Duration/progressLines, time.Second), func() {
		u, err := r.Ctl("status")
		if err != nil {
			r.fail(err)
			return
		}
		r.Printf("%4.0f s  %6d requests  %s %-6.3g recommended %.3g\n",
			time.Since(began).Seconds(), u.Received, parameter, u.Theta[parameter], u.Recommended[parameter])
		for _, warning := range u.Warnings {
			r.Printf("        warning: %s\n", warning)
		}
	})
}
