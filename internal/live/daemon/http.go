package daemon

import (
	"errors"
	"net"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/internal/base/input"
)

// serveWeb starts the HTTP server, unless it is turned off.
func (d *Daemon) serveWeb() error {
	c := d.Config()
	if c.HTTP.Listen == "" {
		return nil
	}
	listener, err := net.Listen("tcp", c.HTTP.Listen)
	if err != nil && !c.HTTP.HasListen && !d.lasting() {
		d.log.Info(c.HTTP.Listen + " is taken, so HTTP listens on a free port")
		listener, err = net.Listen("tcp", anyPort(c.HTTP.Listen))
	}
	if err != nil {
		return input.Errorf(c.Place("http.listen"), `cannot %w; choose another address, or "" for none`, err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", d.health)
	if d.options.Pages != nil {
		mux.Handle("GET /", d.options.Pages(d, listener.Addr()))
	}
	d.web = &http.Server{
		Addr: listener.Addr().String(), Handler: mux, ErrorLog: zap.NewStdLog(d.log),
		ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, // so that silent clients do not pile up
	}
	d.log.Info("serving", zap.String("url", d.WebURL()))
	go func() {
		if err := d.web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			d.log.Error("the HTTP server has stopped", zap.Error(err))
		}
	}()
	return nil
}

// WebURL returns the URL of the HTTP server, if there is one.
func (d *Daemon) WebURL() string {
	if d.web == nil {
		return ""
	}
	return "http://" + d.web.Addr
}
