package daemon

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/bus"
)

// defaultListen is a variable so that tests need not touch the real default.
var defaultListen = bus.DefaultListen

func (d *Daemon) connect(ctx context.Context) (err error) {
	c, access := d.Config(), d.options.Access
	options := bus.StoreOptions{
		Name: c.Name, Replicas: c.NATS.Replicas, Updates: c.NATS.History, JobBytes: c.NATS.MaxBytes, Beat: d.pulse.beat,
	}
	if access.URL == "" {
		options.Memory = !d.lasting() && c.NATS.Store == ""
		if d.server, err = d.startServer(); err != nil {
			return err
		}
		access.URL = d.server.URL()
		d.nc, err = d.server.Connect(d.log)
	} else {
		patience := 2 * time.Second
		if d.lasting() {
			patience = math.MaxInt64 // nobody is there to start it again
		}
		d.nc, err = bus.Connect(ctx, access, patience, d.log)
	}
	if err != nil {
		return err
	}
	d.log.Info("publishing", zap.String("subject", client.ThetaSubject(c.Name)), zap.String("server", bus.Redact(access.URL)))
	d.store, err = bus.NewStore(d.nc, options, d.log)
	return err
}

func (d *Daemon) startServer() (*bus.Server, error) {
	c, access := d.Config(), d.options.Access
	if access.Credentials != "" {
		return nil, input.Errorf(c.Place("nats.credentials"), "the embedded server takes no credentials: set nats.url, or use nats.token_file")
	}
	store, err := d.storeFolder()
	if err != nil {
		return nil, err
	}
	o := bus.ServerOptions{
		Listen: cmp.Or(c.NATS.Listen, defaultListen), Store: store, Sync: d.lasting(),
		TokenFile: access.TokenFile, TLSCA: access.TLSCA, TLSCert: access.TLSCert, TLSKey: access.TLSKey,
	}
	server, err := bus.StartServer(o, d.log)
	if errors.Is(err, bus.ErrListen) && c.NATS.Listen == "" && !d.lasting() {
		taken := o.Listen
		o.Listen = anyPort(taken)
		if server, err = bus.StartServer(o, d.log); err == nil {
			d.log.Info(taken + " is taken, so NATS listens on a free port: give other commands --server " + server.URL())
		}
	}
	switch {
	case errors.Is(err, bus.ErrListen):
		return nil, input.Errorf(c.Place("nats.listen"), "%w; choose another address, or set nats.url to use a server that runs there", err)
	case errors.Is(err, bus.ErrExposed):
		return nil, input.Errorf(c.Place("nats.listen"), "%w: set nats.token_file, or listen on 127.0.0.1", err)
	case errors.Is(err, bus.ErrStore):
		return nil, input.Errorf(c.Place("nats.store"), "%w; choose another folder (a standby needs a server of its own, in nats.url)", err)
	}
	return server, err
}

func anyPort(address string) string {
	host, _, _ := net.SplitHostPort(address)
	return net.JoinHostPort(host, "0")
}

// storeFolder returns where the embedded server keeps its streams, or "" if they
// need not be kept.
func (d *Daemon) storeFolder() (string, error) {
	c := d.Config()
	if c.NATS.Store != "" || !d.lasting() {
		return c.NATS.Store, nil
	}
	if folders := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(folders) > 0 {
		return filepath.Join(folders[0], c.Name), nil
	}
	state := os.Getenv("XDG_STATE_HOME")
	if state == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", input.Errorf(c.Place("nats.store"), "there is no home to keep the state in (%w): name a folder", err)
		}
		state = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(state, "thetad", c.Name), nil
}
