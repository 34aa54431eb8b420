package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/zap"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/parallel"
	"github.com/thetad/thetad/internal/bus"
)

// defaultListen is a variable so that tests need not touch the real default.
var defaultListen = bus.DefaultListen

// redialPause spaces the attempts to reach a server that is away at the start. The
// pulse beats with each, so it must be well below systemd's watchdog.
const redialPause = 100 * time.Millisecond

// Check returns what [Start] would refuse in the keys of [nats]. It reads the files
// that they name, and opens no port and no store.
func Check(c *config.Config, access bus.Access) error {
	if access.URL != "" {
		_, err := access.Options()
		return err
	}
	o, err := serverOptions(c, access)
	if err != nil {
		return err
	}
	return explainServer(c, o.Check())
}

func (d *Daemon) connect(ctx context.Context) (err error) {
	c, access := d.Config(), d.options.Access
	options := bus.StoreOptions{
		Name: c.Name, Domain: access.Domain, Replicas: c.NATS.Replicas, Updates: c.NATS.History, JobBytes: c.NATS.MaxBytes,
		Beat: d.pulse.beat,
	}
	switch {
	case access.URL == "":
		options.Memory = !d.lasting() && c.NATS.Store == ""
		d.server, err = d.startServer()
		if err != nil {
			return err
		}
		access.URL = d.server.URL()
		d.nc, err = d.server.Connect(d.log)
	case d.lasting():
		d.nc, err = d.awaitServer(ctx) // nobody is there to start the daemon again
	default:
		d.nc, err = bus.Connect(ctx, access, bus.StartPatience, d.log)
	}
	if err != nil {
		return err
	}
	d.log.Info("publishing", zap.String("subject", client.ThetaSubject(c.Name)), zap.String("server", bus.Redact(access.URL)))
	d.store, err = bus.NewStore(d.nc, options, d.log)
	d.connected.Store(err == nil)
	return err
}

// awaitServer connects as soon as the server answers, however long that takes.
func (d *Daemon) awaitServer(ctx context.Context) (*nats.Conn, error) {
	defer d.report(nil)
	for warned := false; ; warned = true {
		d.pulse.beat()
		nc, err := bus.Connect(ctx, d.options.Access, 0, d.log)
		if err == nil || input.Is(err) {
			return nc, err
		}
		d.report(err)
		if !warned {
			d.log.Warn("waiting for the NATS server", zap.Error(err))
		}
		if err := parallel.Sleep(ctx, redialPause); err != nil {
			return nil, err
		}
	}
}

// serverOptions describes the embedded server, but for its store.
func serverOptions(c *config.Config, access bus.Access) (o bus.ServerOptions, err error) {
	if access.Credentials != "" {
		return o, input.Errorf(c.Place("nats.credentials"), "the embedded server takes no credentials: set nats.url, or use nats.token_file")
	}
	if err := client.CheckDomain(access.Domain); err != nil {
		return o, &input.Error{Place: "--domain", Err: err}
	}
	return bus.ServerOptions{
		Listen: cmp.Or(c.NATS.Listen, defaultListen), Domain: access.Domain,
		TokenFile: access.TokenFile, TLSCA: access.TLSCA, TLSCert: access.TLSCert, TLSKey: access.TLSKey,
	}, nil
}

func (d *Daemon) startServer() (*bus.Server, error) {
	c := d.Config()
	o, err := serverOptions(c, d.options.Access)
	if err != nil {
		return nil, err
	}
	o.Store, err = d.storeFolder()
	if err != nil {
		return nil, err
	}
	o.Sync = d.lasting()
	server, err := bus.StartServer(o, d.log)
	if errors.Is(err, bus.ErrListen) && c.NATS.Listen == "" && !d.lasting() {
		taken := o.Listen
		o.Listen = anyPort(taken)
		server, err = bus.StartServer(o, d.log)
		if err == nil {
			d.log.Info(taken + " is taken, so NATS listens on a free port: give other commands --server " + server.URL())
		}
	}
	return server, explainServer(c, err)
}

// explainServer names the key behind an error of the embedded server, and the remedy.
func explainServer(c *config.Config, err error) error {
	switch {
	case errors.Is(err, bus.ErrListen):
		return input.Errorf(c.Place("nats.listen"), "%w; choose another address, or set nats.url to use a server that runs there", err)
	case errors.Is(err, bus.ErrExposed):
		return input.Errorf(c.Place("nats.listen"), "%w: set nats.token_file, or listen on 127.0.0.1", err)
	case errors.Is(err, bus.ErrStore):
		return input.Errorf(c.Place("nats.store"), "%w; choose another folder (a standby needs a server of its own, in nats.url)", err)
	}
	return err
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
	folder, err := StateFolder()
	if err != nil {
		return "", input.Errorf(c.Place("nats.store"), "%w: name a folder", err)
	}
	return filepath.Join(folder, c.Name), nil
}

// StateFolder returns where thetad keeps what must outlast it, unless it is told another place.
func StateFolder() (string, error) {
	if folders := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(folders) > 0 {
		return folders[0], nil
	}
	state := os.Getenv("XDG_STATE_HOME")
	if state == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("there is no home to keep the state in (%w)", err)
		}
		state = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(state, "thetad"), nil
}
