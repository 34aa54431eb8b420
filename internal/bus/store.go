package bus

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/input"
)

// requestTimeout bounds one request to JetStream. A cluster that is choosing a
// leader does not answer at all, so it is short, and requests are repeated.
const requestTimeout = time.Second

// StoreOptions describe the streams of one run.
type StoreOptions struct {
	Name     string
	Replicas int
	Memory   bool  // whether the streams need not outlast the server
	Updates  int64 // how many are kept
	JobBytes int64 // the bound on the stream of jobs

	// Beat is called before each attempt at a request, to show that a caller
	// who waits for the server has not hung. It may be nil.
	Beat func()
}

// Store is the three streams of a run:
//
//   - jobs, as producers sent them;
//   - commits, each of which holds the run's whole state, and is written only
//     if the one before it is the writer's own (see [Lease]);
//   - updates, which are the trajectory. The server republishes each to plain
//     subscribers once it has accepted it.
type Store struct {
	StoreOptions
	nc      *nats.Conn
	js      jetstream.JetStream
	log     *zap.Logger
	history history
	reached atomic.Bool // whether JetStream has ever answered
}

// NewStore returns the store of a run. It does not touch the server.
func NewStore(nc *nats.Conn, o StoreOptions, log *zap.Logger) (*Store, error) {
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, err
	}
	return &Store{StoreOptions: o, nc: nc, js: js, log: log}, nil
}

func (s *Store) subject(leaf string) string { return "thetad." + s.Name + "." + leaf }

func (s *Store) commits() jetstream.StreamConfig {
	c := s.stream("thetad_"+s.Name+"_commits", s.subject("commit"))
	c.MaxMsgs = 2 // by count and never by age: an empty stream has no fence
	return c
}

func (s *Store) updates() jetstream.StreamConfig {
	c := s.stream(client.UpdateStream(s.Name), s.subject("update"))
	c.MaxMsgs = s.Updates
	c.RePublish = &jetstream.RePublish{Source: c.Subjects[0], Destination: client.ThetaSubject(s.Name)}
	return c
}

func (s *Store) jobs() jetstream.StreamConfig {
	c := s.stream("thetad_"+s.Name+"_jobs", client.JobsSubject(s.Name))
	c.MaxBytes, c.MaxMsgSize = s.JobBytes, maxJobMessage
	return c
}

func (s *Store) stream(name, subject string) jetstream.StreamConfig {
	c := jetstream.StreamConfig{Name: name, Subjects: []string{subject}, Replicas: max(s.Replicas, 1)}
	if s.Memory {
		c.Storage = jetstream.MemoryStorage
	}
	return c
}

// open returns a stream, and makes it if it is missing. A new stream gets a
// description of its own, by which it can be told from an earlier namesake.
func (s *Store) open(ctx context.Context, c jetstream.StreamConfig) (jetstream.Stream, error) {
	stream, err := s.js.Stream(ctx, c.Name)
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return stream, err
	}
	c.Description = "thetad " + rand.Text()
	return s.js.CreateStream(ctx, c)
}

// resize gives a stream the limits of c, and leaves the rest as it finds it.
func (s *Store) resize(ctx context.Context, c jetstream.StreamConfig) error {
	return s.retry(ctx, func(ctx context.Context) error {
		stream, err := s.open(ctx, c)
		if err != nil {
			return err
		}
		have := stream.CachedInfo().Config
		if max(have.MaxMsgs, 0) == c.MaxMsgs && max(have.MaxBytes, 0) == c.MaxBytes && have.Replicas >= c.Replicas {
			return nil
		}
		have.MaxMsgs, have.MaxBytes, have.Replicas = c.MaxMsgs, c.MaxBytes, max(have.Replicas, c.Replicas)
		_, err = s.js.UpdateStream(ctx, have)
		return err
	})
}

// last returns the newest message of a stream, or one with sequence 0. It asks
// the stream's leader, so the answer is never stale.
func (s *Store) last(ctx context.Context, c jetstream.StreamConfig) (*jetstream.RawStreamMsg, error) {
	stream, err := s.open(ctx, c)
	if err != nil {
		return nil, err
	}
	msg, err := stream.GetLastMsgForSubject(ctx, c.Subjects[0])
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return &jetstream.RawStreamMsg{}, nil
	}
	return msg, err
}

// retry repeats a request until it succeeds, fails for good, or ctx ends.
func (s *Store) retry(ctx context.Context, request func(context.Context) error) error {
	for began, warned := time.Now(), false; ; {
		err := s.try(ctx, request)
		if err == nil || errors.Is(err, ErrFenced) {
			s.reached.Store(true)
			return err
		}
		// A server without JetStream does not say so: nobody listens for the request.
		if errors.Is(err, nats.ErrNoResponders) && !s.reached.Load() && time.Since(began) > time.Second {
			return errNoJetStream
		}
		if err := s.hopeless(err); err != nil {
			return err
		}
		if !warned && ctx.Err() == nil && time.Since(began) > 3*time.Second {
			s.log.Warn("waiting for JetStream", zap.Error(err))
			warned = true
		}
		if err := Sleep(ctx, 50*time.Millisecond); err != nil {
			return err
		}
	}
}

func (s *Store) try(ctx context.Context, request func(context.Context) error) error {
	if s.Beat != nil {
		s.Beat()
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return request(ctx)
}

// JetStream's codes for what trying again will not cure.
const (
	codeNoMemory       = 10028
	codeNoStorage      = 10047
	codeInvalidConfig  = 10052
	codeSubjectOverlap = 10065
	codeNotClustered   = 10074
)

// hopeless explains an error that will not pass, and returns nil for any other.
func (s *Store) hopeless(err error) error {
	if errors.Is(err, nats.ErrMaxPayload) {
		return fmt.Errorf("the run's state is larger than the server's max_payload of %d bytes: raise that", s.nc.MaxPayload())
	}
	if errors.Is(err, nats.ErrConnectionClosed) {
		return err
	}
	api, ok := errors.AsType[*jetstream.APIError](err)
	if !ok {
		return nil
	}
	switch api.ErrorCode {
	case jetstream.JSErrCodeJetStreamNotEnabled, jetstream.JSErrCodeJetStreamNotEnabledForAccount:
		if !s.reached.Load() { // a server that is shutting down says the same
			return errNoJetStream
		}
	case codeNotClustered:
		return input.Errorf("nats.replicas", "%d replicas need a cluster, and the server is alone: use 1", s.Replicas)
	case codeNoMemory, codeNoStorage:
		return fmt.Errorf("the server has no room for the run's streams (%s): lower nats.max_bytes", api.Description)
	case codeInvalidConfig, codeSubjectOverlap:
		return fmt.Errorf("the server refuses the run's streams: %s", api.Description)
	}
	return nil
}

var errNoJetStream = errors.New("the NATS server has no JetStream: start it with -js, or enable it for this account")
