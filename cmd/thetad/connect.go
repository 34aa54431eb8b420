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

// connectFlags adds --server and the flags for access to it.
func connectFlags(cmd *cobra.Command) *bus.Access {
	flags, f := &bus.Access{}, cmd.Flags()
	f.StringVar(&flags.URL, "server", "", "`URL` of the NATS server; or set NATS_URL")
	f.StringVar(&flags.Domain, "domain", "", "JetStream `domain`, if not the server's own, as on a leaf node")
	f.StringVar(&flags.TokenFile, "token-file", "", "`file` that holds the server's token")
	f.StringVar(&flags.Credentials, "credentials", "", "NATS credentials `file`")
	f.StringVar(&flags.TLSCA, "tls-ca", "", "`file` of the CA that signed the server's certificate")
	f.StringVar(&flags.TLSCert, "tls-cert", "", "`file` of the client's certificate")
	f.StringVar(&flags.TLSKey, "tls-key", "", "`file` of that certificate's key")
	return flags
}

// accessOf returns what a configuration says of its server, with the flags laid over
// it. NATS_URL counts where neither names a server.
func accessOf(c *config.Config, flags bus.Access) bus.Access {
	return bus.Access{
		URL:         cmp.Or(flags.URL, c.NATS.URL, os.Getenv("NATS_URL")),
		Domain:      cmp.Or(flags.Domain, c.NATS.Domain),
		TokenFile:   cmp.Or(flags.TokenFile, c.NATS.TokenFile),
		Credentials: cmp.Or(flags.Credentials, c.NATS.Credentials),
		TLSCA:       cmp.Or(flags.TLSCA, c.NATS.TLSCA),
		TLSCert:     cmp.Or(flags.TLSCert, c.NATS.TLSCert),
		TLSKey:      cmp.Or(flags.TLSKey, c.NATS.TLSKey),
	}
}

// connect returns a connection to the server that access names, or else NATS_URL,
// or else to the default one.
func (a *app) connect(ctx context.Context, access bus.Access, patience time.Duration) (*nats.Conn, error) {
	access.URL = cmp.Or(access.URL, os.Getenv("NATS_URL"), "nats://"+bus.DefaultListen)
	return bus.Connect(ctx, access, patience, a.log)
}

// checkAccess returns what run, without flags, would refuse in the keys of [nats].
func checkAccess(c *config.Config) error { return daemon.Check(c, accessOf(c, bus.Access{})) }

// checkRunName checks the argument NAME.
func checkRunName(name string) error {
	if err := client.CheckName(name); err != nil {
		return input.Errorf("", "%w (thetad check FILE shows a run's name)", err)
	}
	return nil
}
