package daemon

import (
	"errors"
	"net"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/internal/base/input"
)

// routes is what http.listen serves.
func (d *Daemon) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", d.health)
	if pages := d.options.Pages; pages != nil {
		mux.Handle("GET /", pages(d, d.web.listener.Addr()))
	}
	return mux
}

// web is the HTTP server. A nil one is turned off.
type web struct {
	listener net.Listener
	server   http.Server
}

func (d *Daemon) listenWeb() (*web, error) {
	c := d.Config()
	if c.HTTP.Listen == "" {
		return nil, nil
	}
	listener, err := net.Listen("tcp", c.HTTP.Listen)
	if err != nil && !c.HTTP.HasListen && !d.lasting() {
		d.log.Info(c.HTTP.Listen + " is taken, so HTTP listens on a free port")
		listener, err = net.Listen("tcp", anyPort(c.HTTP.Listen))
	}
	if err != nil {
		return nil, input.Errorf(c.Place("http.listen"), `cannot %w; choose another address, or "" for none`, err)
	}
	return &web{listener: listener}, nil
}

func (w *web) serve(d *Daemon) {
	if w == nil {
		return
	}
	w.server.Handler, w.server.ErrorLog = d.routes(), zap.NewStdLog(d.log)
	w.server.ReadHeaderTimeout, w.server.IdleTimeout = 10*time.Second, 2*time.Minute
	d.log.Info("serving", zap.String("url", d.WebURL()))
	go func() {
		if err := w.server.Serve(w.listener); !errors.Is(err, http.ErrServerClosed) {
			d.log.Error("the HTTP server has stopped", zap.Error(err))
		}
	}()
}

// WebURL returns the URL of the HTTP server, if there is one.
func (d *Daemon) WebURL() string {
	if d.web == nil {
		return ""
	}
	return "http://" + d.web.listener.Addr().String()
}

func (w *web) close() {
	if w != nil {
		w.server.Close()
		w.listener.Close() // if it was never served
	}
}
