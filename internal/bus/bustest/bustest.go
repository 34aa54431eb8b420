// Package bustest starts real NATS servers for tests, on free loopback ports.
package bustest

import (
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// Server is a NATS server with JetStream that lasts until its test ends.
type Server struct {
	URL string

	t       testing.TB
	options *server.Options
	running *server.Server
	routes  map[string]*Proxy // to its peers in a cluster, by their names
}

// Start returns a running server. Each of changes may alter its options.
func Start(t testing.TB, changes ...func(*server.Options)) *Server {
	t.Helper()
	s := &Server{t: t, options: &server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, NoLog: true,
		JetStream: true, StoreDir: t.TempDir(),
	}}
	for _, change := range changes {
		change(s.options)
	}
	t.Cleanup(s.Stop)
	s.Restart()
	return s
}

// Configured returns a change that sets the options as a configuration file would.
func Configured(t testing.TB, text string) func(*server.Options) {
	return func(o *server.Options) {
		if err := o.ProcessConfigString(text); err != nil {
			t.Fatal(err)
		}
	}
}

// Account returns the configuration of a server whose clients are all in one account,
// with the given limits on its JetStream.
func Account(limits string) string {
	return fmt.Sprintf("accounts { A { jetstream { %s }, users: [{user: a, password: a}] } }\nno_auth_user: a\n", limits)
}

// Leaf returns a server with JetStream in the given domain, and a leaf node of it that has none.
func Leaf(t testing.TB, domain string) (hub, leaf *Server) {
	t.Helper()
	address := fmt.Sprint("127.0.0.1:", FreePort(t))
	hub = Start(t, Configured(t, fmt.Sprintf("jetstream { domain: %q }, leafnodes { listen: %q }", domain, address)))
	leaf = Start(t, Configured(t, fmt.Sprintf(`jetstream: false, leafnodes { remotes: [{url: "nats://%s"}] }`, address)))
	nc := leaf.Connect()
	Eventually(t, "the leaf node reaches the hub", func() bool {
		_, err := nc.Request("$JS."+domain+".API.INFO", nil, time.Second)
		return err == nil
	})
	return hub, leaf
}

// Store returns the folder in which the server keeps its streams.
func (s *Server) Store() string { return s.options.StoreDir }

// Reload changes the options of the running server.
func (s *Server) Reload(change func(*server.Options)) {
	s.t.Helper()
	change(s.options)
	if err := s.running.ReloadOptions(s.options.Clone()); err != nil {
		s.t.Fatal(err)
	}
}

// Stop shuts the server down, and keeps its store.
func (s *Server) Stop() {
	if s.running != nil {
		s.running.Shutdown()
		s.running.WaitForShutdown()
		s.running = nil
	}
}

// Restart stops the server if it runs, and starts it on the same port and store.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	running, err := server.NewServer(s.options.Clone())
	if err != nil {
		s.t.Fatal(err)
	}
	s.running = running
	running.Start()
	if !running.ReadyForConnections(30 * time.Second) {
		s.t.Fatal("the NATS server did not start")
	}
	s.options.Port = running.Addr().(*net.TCPAddr).Port
	s.URL = running.ClientURL()
}

// Connect returns a connection that reconnects, and is closed when the test ends.
func (s *Server) Connect(options ...nats.Option) *nats.Conn {
	s.t.Helper()
	return Connect(s.t, s.URL, options...)
}

// Connect is like [Server.Connect], for any server that the test has started.
func Connect(t testing.TB, url string, options ...nats.Option) *nats.Conn {
	t.Helper()
	nc, err := nats.Connect(url, append(options, nats.MaxReconnects(-1), nats.ReconnectWait(20*time.Millisecond))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(nc.Close)
	return nc
}

// portsTaken makes sure that no two calls of [FreePort] in a process give the same port.
var portsTaken atomic.Int64

// FreePort returns a loopback port that was free a moment ago. It lies below the ports
// that the system hands out, so no connection or proxy takes it before its server starts.
func FreePort(t testing.TB) int {
	t.Helper()
	const first, count, perProcess = 20_000, 12_000, 101
	for range count {
		port := first + (os.Getpid()*perProcess+int(portsTaken.Add(1)))%count
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			_ = listener.Close()
			return port
		}
	}
	t.Fatal("no port is free")
	return 0
}

// Eventually waits for a condition, and fails the test after a minute.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for began := time.Now(); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatal("gave up waiting until", what)
		}
	}
}
