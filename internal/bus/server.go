package bus

import (
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"go.uber.org/zap"

	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/parallel"
)

// DefaultListen is where commands look for a server unless told otherwise.
const DefaultListen = "127.0.0.1:4222"

// The reasons for which [StartServer] fails that a user can remedy.
var (
	ErrListen  = errors.New("cannot listen")
	ErrExposed = errors.New("anyone on the network could connect")
	ErrStore   = errors.New("cannot use the store")
)

// ServerOptions describe an embedded server.
type ServerOptions struct {
	Listen string // host:port; port 0 is any free one
	Store  string // a folder; empty is a temporary one
	Sync   bool   // whether each message reaches the disk before it is acknowledged
	Domain string // of its JetStream; may be empty

	TokenFile       string // the token that clients must give
	TLSCert, TLSKey string // the server's own certificate
	TLSCA           string // if set, clients need a certificate that it signed
}

// Server is a NATS server with JetStream, inside this process. It restarts itself
// after its disk has been full.
type Server struct {
	options *server.Options
	log     *zap.Logger
	running atomic.Pointer[server.Server]
	trouble atomic.Pointer[error]
	url     string

	stopMending func()
	release     func() // gives up the store
}

// StartServer returns once the server accepts clients.
func StartServer(o ServerOptions, log *zap.Logger) (*Server, error) {
	options, err := o.options()
	if err != nil {
		return nil, err
	}
	s := &Server{options: options, log: log}
	options.StoreDir, s.release, err = takeStore(o.Store)
	if err != nil {
		return nil, err
	}
	if err := s.start(); err != nil {
		s.release()
		return nil, err
	}
	running := s.running.Load()
	s.url, options.Port = running.ClientURL(), running.Addr().(*net.TCPAddr).Port
	s.stopMending = parallel.Every(diskInterval, s.mendStore)
	return s, nil
}

func (s *Server) start() error {
	dropIndexes(s.options.StoreDir)
	running, err := server.NewServer(s.options.Clone())
	if err != nil {
		return fmt.Errorf("embedded NATS server: %w", err)
	}
	fatal := make(chan error, 1)
	running.SetLogger(serverLog{s.log.Named("nats").Sugar(), fatal}, false, false)
	running.Start()
	s.running.Store(running)
	select {
	case err := <-fatal:
		s.stop()
		return err
	default:
		return nil
	}
}

func (s *Server) stop() {
	s.running.Load().Shutdown()
	s.running.Load().WaitForShutdown()
}

// Check returns what [StartServer] would refuse the options for. It opens no port and no store.
func (o ServerOptions) Check() error {
	_, err := o.options()
	return err
}

func (o ServerOptions) options() (*server.Options, error) {
	address, err := net.ResolveTCPAddr("tcp", o.Listen)
	if err != nil {
		return nil, fmt.Errorf("%w on %s: %w", ErrListen, o.Listen, err)
	}
	options := &server.Options{
		Host: "0.0.0.0", Port: address.Port, NoSigs: true,
		JetStream: true, JetStreamDomain: o.Domain, SyncAlways: o.Sync, DisableJetStreamBanner: true,
		// By default this follows the free space at the start, and a store whose disk
		// had filled up since would not open. The streams have bounds of their own.
		JetStreamMaxStore: math.MaxInt64,
		MaxPayload:        8 << 20, // for the commits of the largest models
	}
	if address.IP != nil {
		options.Host = address.IP.String()
	}
	if address.Port == 0 {
		options.Port = server.RANDOM_PORT
	}
	if o.TokenFile != "" {
		options.Authorization, err = readToken(o.TokenFile)
		if err != nil {
			return nil, err
		}
	} else if !address.IP.IsLoopback() {
		return nil, fmt.Errorf("%s is not loopback, so %w", o.Listen, ErrExposed)
	}
	if o.TLSCert != "" || o.TLSKey != "" || o.TLSCA != "" {
		files := server.TLSConfigOpts{CertFile: o.TLSCert, KeyFile: o.TLSKey, CaFile: o.TLSCA, Verify: o.TLSCA != ""}
		options.TLSConfig, err = server.GenTLSConfig(&files)
		if err != nil {
			return nil, &input.Error{Err: err}
		}
		if len(options.TLSConfig.Certificates) == 0 {
			return nil, input.Errorf("", "for TLS, the embedded server needs nats.tls_cert and nats.tls_key")
		}
		options.TLSVerify = files.Verify
	}
	return options, nil
}

// takeStore makes the folder and locks it, since two servers on one store
// lose messages.
func takeStore(folder string) (path string, release func(), err error) {
	if folder == "" {
		folder, err = os.MkdirTemp("", "thetad-")
		if err != nil {
			return "", nil, err
		}
		return folder, func() { _ = os.RemoveAll(folder) }, nil
	}
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return "", nil, unusable(err)
	}
	file, err := os.OpenFile(filepath.Join(folder, "lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return "", nil, unusable(err)
	}
	const lockPatience = time.Second // a process that was just killed holds its lock for a moment longer
	for began := time.Now(); lock(file) != nil; time.Sleep(retryPause) {
		if time.Since(began) > lockPatience {
			file.Close()
			return "", nil, fmt.Errorf("%w %s: another thetad has it open", ErrStore, folder)
		}
	}
	return folder, func() { file.Close() }, nil
}

// unusable blames the choice of folder for an error, unless the disk is full: that passes.
func unusable(err error) error {
	if errors.Is(err, syscall.ENOSPC) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrStore, err)
}

// URL returns where clients reach the server.
func (s *Server) URL() string { return s.url }

// Connect returns a connection that does not leave the process.
func (s *Server) Connect(log *zap.Logger) (*nats.Conn, error) {
	return nats.Connect("nats://in-process", append(lasting(log), nats.InProcessServer(s), nats.Token(s.options.Authorization))...)
}

// InProcessConn implements [nats.InProcessConnProvider], across restarts.
func (s *Server) InProcessConn() (net.Conn, error) { return s.running.Load().InProcessConn() }

// Linger waits for clients to leave, so that they can fetch the end of a run
// before the server goes.
func (s *Server) Linger(limit time.Duration) {
	for began := time.Now(); s.running.Load().NumClients() > 0 && time.Since(began) < limit; {
		time.Sleep(time.Millisecond)
	}
}

// Close stops the server, and removes a temporary store.
func (s *Server) Close() {
	s.stopMending()
	s.stop()
	s.release()
}

// serverLog passes on what the server has to complain of.
type serverLog struct {
	*zap.SugaredLogger
	fatal chan<- error
}

func (l serverLog) Noticef(format string, v ...any) { l.Debugf(format, v...) }
func (l serverLog) Tracef(string, ...any)           {}

func (l serverLog) Fatalf(format string, v ...any) {
	err := fmt.Errorf("embedded NATS server: "+format, v...)
	if strings.HasPrefix(format, "Error listening") && len(v) == 2 {
		err = fmt.Errorf("%w: %v", ErrListen, v[1])
	}
	parallel.Offer(l.fatal, err)
}
