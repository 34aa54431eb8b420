package main

import (
	"net"
	"net/http"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/live/daemon"
	"github.com/thetad/thetad/internal/view/metrics"
	"github.com/thetad/thetad/internal/view/web"
)

// pages returns the dashboard and the metrics of a daemon that listens at addr.
func pages(d *daemon.Daemon, addr net.Addr) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics.Handler(d))
	mux.Handle("GET /", web.Handler(shown{d}, d.Config().HTTP.Listen, addr))
	return mux
}

// shown is a daemon as the dashboard sees it.
type shown struct{ *daemon.Daemon }

func (d shown) Subject() web.Subject {
	c := d.Config()
	return web.Subject{
		Name: c.Name, Parameters: c.Parameters, Live: c.Source == config.SourceLive, Paced: c.Pace > 0,
		Gradient: c.Gradient, HasTarget: c.Optimizer.HasTarget, Target: c.Optimizer.Target,
		Experiment: c.Experiment, Percentile: c.Percentile,
		About: c.Describe(), Warnings: c.Warnings,
	}
}
