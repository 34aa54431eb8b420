package main

import (
	"net"
	"net/http"

	"github.com/thetad/thetad/internal/live/daemon"
	"github.com/thetad/thetad/internal/view/metrics"
	"github.com/thetad/thetad/internal/view/web"
)

// pages returns the dashboard and the metrics of a daemon that listens at addr.
func pages(d *daemon.Daemon, addr net.Addr) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics.Handler(d))
	mux.Handle("GET /", web.Handler(d, addr))
	return mux
}
