//go:build linux

package rig

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/thetad/thetad/internal/base/present"
)

const (
	// rounds is how many turns each setting has. They take turns, so that a busy
	// minute of the machine does not fall on one of them alone.
	rounds = 3
	// applyTime is ample for a pinned θ to reach the service.
	applyTime = 300 * time.Millisecond
)

// A Contest sets what thetad finds against fixed settings.
type Contest struct {
	Load      Load
	Parameter string
	Fixed     []float64 // the settings to beat
	Price     float64   // of one unit of the parameter, in milliseconds of mean latency
}

// Hold lets thetad tune under the load. Then, for about as long again, it pins θ at the
// result and at each fixed setting, sends each the same requests, and prints how they did.
func (r *Rig) Hold(ctx context.Context, c Contest) error {
	stop := r.ShowProgress(c.Parameter)
	tuning := c.Load.Send(ctx, r.Duration)
	stop()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	last, err := r.Ctl("status")
	if err != nil {
		return err
	}
	r.Printf("thetad has heard of %d of the %d requests. Their mean latency was %.2f ms.\n", last.Received, len(tuning), tuning.Mean())

	// Pinning rounds the recommendation to the parameter's resolution.
	pinned, err := r.pin(c.Parameter, last.Recommended[c.Parameter])
	if err != nil {
		return err
	}
	settings := slices.Compact(slices.Sorted(slices.Values(append([]float64{pinned}, c.Fixed...))))
	r.Printf("It recommends %s = %g. Now measuring each of %v.\n", c.Parameter, pinned, settings)
	requests, err := r.takeTurns(ctx, c, settings)
	if err != nil {
		return err
	}

	objectives := make([]float64, len(settings))
	r.Printf("\n%12s  requests  mean latency  objective\n", c.Parameter)
	for i, setting := range settings {
		mean, mark := requests[i].Mean(), present.When(setting == pinned, "  ← thetad")
		objectives[i] = mean + c.Price*setting
		r.Printf("%12g  %8d  %9.2f ms  %9.2f%s\n", setting, len(requests[i]), mean, objectives[i], mark)
	}
	r.Printf("thetad's setting is %.1f%% above the best.\n", 100*(objectives[slices.Index(settings, pinned)]/slices.Min(objectives)-1))
	return nil
}

// takeTurns returns the requests that were served at each setting.
func (r *Rig) takeTurns(ctx context.Context, c Contest, settings []float64) ([]Requests, error) {
	requests := make([]Requests, len(settings))
	turn := r.Duration / time.Duration(rounds*len(settings))
	for range rounds {
		c.Load.Seed++
		for i, setting := range settings {
			if _, err := r.pin(c.Parameter, setting); err != nil {
				return nil, err
			}
			time.Sleep(applyTime)
			requests[i] = append(requests[i], c.Load.Send(ctx, turn)...)
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
		}
	}
	return requests, nil
}

// pin returns the value that is then published.
func (r *Rig) pin(parameter string, value float64) (float64, error) {
	u, err := r.Ctl("pin", fmt.Sprint(parameter, "=", value))
	return u.Theta[parameter], err
}
