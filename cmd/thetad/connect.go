package main

import (
	"cmp"
	"context"
	"os"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/live/daemon"
)

// connection holds the flags of a command that talks to a NATS server.
type connection struct{ flags bus.Access }

// connectFlags adds --server and the flags for access to it.
func connectFlags(cmd *cobra.Command) *connection {
	c, f := &connection{}, cmd.Flags()
	f.StringVar(&c.flags.URL, "server", "", "`URL` of the NATS server; or set NATS_URL")
	f.StringVar(&c.flags.Domain, "domain", "", "JetStream `domain`, if not the server's own, as on a leaf node")
	f.StringVar(&c.flags.TokenFile, "token-file", "", "`file` that holds the server's token")
	f.StringVar(&c.flags.Credentials, "credentials", "", "NATS credentials `file`")
	f.StringVar(&c.flags.TLSCA, "tls-ca", "", "`file` of the CA that signed the server's certificate")
	f.StringVar(&c.flags.TLSCert, "tls-cert", "", "`file` of the client's certificate")
	f.StringVar(&c.flags.TLSKey, "tls-key", "", "`file` of that certificate's key")
	return c
}

// over returns what a configuration says, with the flags laid over it. NATS_URL
// counts where neither names a server.
func (c *connection) over(file bus.Access) bus.Access {
	return bus.Access{
		URL:         cmp.Or(c.flags.URL, file.URL, os.Getenv("NATS_URL")),
		Domain:      cmp.Or(c.flags.Domain, file.Domain),
		TokenFile:   cmp.Or(c.flags.TokenFile, file.TokenFile),
		Credentials: cmp.Or(c.flags.Credentials, file.Credentials),
		TLSCA:       cmp.Or(c.flags.TLSCA, file.TLSCA),
		TLSCert:     cmp.Or(c.flags.TLSCert, file.TLSCert),
		TLSKey:      cmp.Or(c.flags.TLSKey, file.TLSKey),
	}
}

// connect returns a connection to the server that access names, or else to the
// default one. It gives a server that is just starting a moment to answer.
func (a *app) connect(ctx context.Context, access bus.Access) (*nats.Conn, error) {
	return a.connectWithin(ctx, access, 2*time.Second)
}

func (a *app) connectWithin(ctx context.Context, access bus.Access, patience time.Duration) (*nats.Conn, error) {
	access.URL = cmp.Or(access.URL, "nats://"+bus.DefaultListen)
	return bus.Connect(ctx, access, patience, a.log)
}

// accessOf returns what a configuration says of its server.
func accessOf(c *config.Config) bus.Access {
	n := &c.NATS
	return bus.Access{
		URL: n.URL, Domain: n.Domain, Credentials: n.Credentials, TokenFile: n.TokenFile,
		TLSCA: n.TLSCA, TLSCert: n.TLSCert, TLSKey: n.TLSKey,
	}
}

// checkAccess returns what run, without flags, would refuse in the keys of [nats].
func checkAccess(c *config.Config) error { return daemon.Check(c, new(connection).over(accessOf(c))) }

// checkRunName checks the argument NAME.
func checkRunName(name string) error {
	if err := client.CheckName(name); err != nil {
		return input.Errorf("", "%w (thetad check FILE shows a run's name)", err)
	}
	return nil
}
