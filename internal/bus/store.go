package bus

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"github.com/thetad/thetad/client"
)

// StoreOptions describe the streams of one run.
type StoreOptions struct {
	Name     string
	Domain   string // of JetStream; empty is the server's own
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
	bounded atomic.Bool // whether the account wants a bound on the bytes of every stream

	waiting    atomic.Pointer[error] // why a request is being repeated
	forgetting atomic.Pointer[error] // which stream keeps losing what it has acknowledged
}

// NewStore returns the store of a run. It does not touch the server.
func NewStore(nc *nats.Conn, o StoreOptions, log *zap.Logger) (*Store, error) {
	js, err := JetStream(nc, o.Domain)
	if err != nil {
		return nil, err
	}
	return &Store{StoreOptions: o, nc: nc, js: js, log: log}, nil
}

// KeptCommits is two, so that the older stands in if the newer is damaged.
const KeptCommits = 2

// jobBytesPerUpdateByte sizes the stream of updates where it must have a size. At
// the defaults it then holds all of nats.history, and one key scales both streams.
const jobBytesPerUpdateByte = 8

func (s *Store) subject(leaf string) string { return "thetad." + s.Name + "." + leaf }

func (s *Store) commits() jetstream.StreamConfig {
	c := s.stream("thetad_"+s.Name+"_commits", s.subject("commit"))
	c.MaxMsgs = KeptCommits
	if s.bounded.Load() {
		c.MaxBytes = min(s.JobBytes, c.MaxMsgs*s.nc.MaxPayload())
	}
	return c
}

func (s *Store) updates() jetstream.StreamConfig {
	c := s.stream(client.UpdateStream(s.Name), s.subject("update"))
	c.MaxMsgs = s.Updates
	if s.bounded.Load() {
		c.MaxBytes = s.JobBytes / jobBytesPerUpdateByte
	}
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

// A layout returns the configuration of one of the streams. It is asked anew for
// each request, since it depends on what the server has turned out to want.
type layout func() jetstream.StreamConfig

// open returns a stream, and makes it if it is missing. A new stream gets a
// description of its own, by which it can be told from an earlier namesake.
func (s *Store) open(ctx context.Context, of layout) (jetstream.Stream, error) {
	stream, err := s.js.Stream(ctx, of().Name)
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return stream, err
	}
	c := of()
	c.Description = "thetad " + rand.Text()
	stream, err = s.js.CreateStream(ctx, c)
	if codeOf(err) == codeMaxBytesRequired && !s.bounded.Swap(true) {
		return s.open(ctx, of)
	}
	return stream, err
}

// resize gives a stream its configured limits, and leaves the rest as it finds it.
func (s *Store) resize(ctx context.Context, of layout) error {
	return s.retry(ctx, func(ctx context.Context) error {
		stream, err := s.open(ctx, of)
		if err != nil {
			return err
		}
		have, c := stream.CachedInfo().Config, of()
		if max(have.MaxMsgs, 0) == c.MaxMsgs && max(have.MaxBytes, 0) == c.MaxBytes && have.Replicas >= c.Replicas {
			return nil
		}
		have.MaxMsgs, have.MaxBytes, have.Replicas = c.MaxMsgs, c.MaxBytes, max(have.Replicas, c.Replicas)
		_, err = s.js.UpdateStream(ctx, have)
		if codeOf(err) == codeMaxBytesRequired {
			s.bounded.Store(true) // for the next attempt
		}
		return err
	})
}

// A tail is the end of a stream. The server gives a message with a bad checksum
// as absent, so only the stream's own count tells that there was one.
type tail struct {
	end    uint64                 // the sequence of the last message stored, whether or not it is still there
	newest jetstream.RawStreamMsg // the last that can be read; its sequence is 0 if there is none
}

// intact reports whether the last message stored can be read.
func (t tail) intact() bool { return t.end > 0 && t.newest.Sequence == t.end }

// unreadable reports whether an error says that a message is gone or damaged. The
// server's checksum does not cover the length of the headers.
func unreadable(err error) bool {
	return errors.Is(err, jetstream.ErrMsgNotFound) || errors.Is(err, nats.ErrBadHeaderMsg)
}

// shifted reports whether a damaged length has made the headers swallow the start of the data.
func shifted(msg *jetstream.RawStreamMsg) bool {
	size := msg.Header.Get(sizeHeader)
	return size != "" && size != strconv.Itoa(len(msg.Data))
}

// maxDamaged is how many unreadable messages in a row are passed over. Each takes a request.
const maxDamaged = 16

// tail asks the stream's leader, so the answer is never stale. A stream that is
// missing is an empty one.
func (s *Store) tail(ctx context.Context, of layout) (tail, error) {
	stream, err := s.js.Stream(ctx, of().Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return tail{}, nil
	} else if err != nil {
		return tail{}, err
	}
	state := stream.CachedInfo().State
	for seq := state.LastSeq; seq >= max(state.FirstSeq, 1) && state.LastSeq-seq <= maxDamaged; seq-- {
		msg, err := stream.GetMsg(ctx, seq)
		if err == nil && !shifted(msg) {
			return tail{state.LastSeq, *msg}, nil
		} else if err != nil && !unreadable(err) {
			return tail{}, err
		}
	}
	// A busy writer may have pushed out what was asked for.
	if info, err := stream.Info(ctx); err != nil {
		return tail{}, err
	} else if info.State.LastSeq != state.LastSeq {
		return s.tail(ctx, of)
	}
	return tail{end: state.LastSeq}, nil
}
