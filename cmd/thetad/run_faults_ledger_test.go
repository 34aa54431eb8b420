//go:build unix

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/bus/bustest"
)

// A ledger is every update of a scene, as heard on the subject or read from a stream
// before that was deleted.
type ledger struct {
	mu      sync.Mutex
	entries map[uint64]entry
	heard   []uint64 // the numbers of those on the subject, in order

	deletions   int
	deleted     uint64 // the last update that a deletion may have taken
	subscribers []*child
}

type entry struct {
	client.Update
	text   []byte
	writer string
}

func (s *scene) enter(text []byte, header nats.Header) uint64 {
	e := entry{text: text, writer: header.Get(bus.WriterHeader)}
	if err := json.Unmarshal(text, &e.Update); err != nil {
		s.t.Error(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if known, ok := s.entries[e.Seq]; !ok {
		s.entries[e.Seq] = e
	} else if !bytes.Equal(known.text, text) {
		s.t.Errorf("two updates have the same number:\n%s\n%s", known.text, text)
	}
	return e.Seq
}

func (s *scene) listen() {
	s.entries = map[uint64]entry{}
	_, err := s.nc.Subscribe(client.ThetaSubject("test"), func(m *nats.Msg) {
		seq := s.enter(m.Data, m.Header)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.heard = append(s.heard, seq)
	})
	if err != nil {
		s.t.Fatal(err)
	}
}

// withUpdates repeats a request about the stream of updates until it succeeds, or
// there is no such stream.
func (s *scene) withUpdates(request func(context.Context, jetstream.Stream) error) {
	bustest.Eventually(s.t, "the server answers", func() bool {
		ctx, cancel := context.WithTimeout(s.t.Context(), 5*time.Second)
		defer cancel()
		stream, err := s.js.Stream(ctx, client.UpdateStream("test"))
		if err == nil {
			err = request(ctx, stream)
		}
		return err == nil || errors.Is(err, jetstream.ErrStreamNotFound)
	})
}

// await returns the newest update, once it has counted so many jobs.
func (s *scene) await(jobs int64) (u client.Update) {
	bustest.Eventually(s.t, "the jobs are in an update", func() bool {
		s.withUpdates(func(ctx context.Context, stream jetstream.Stream) error {
			if msg, err := stream.GetMsg(ctx, stream.CachedInfo().State.LastSeq); err == nil {
				return json.Unmarshal(msg.Data, &u)
			}
			return nil
		})
		return u.Live() && u.Received >= jobs
	})
	return u
}

// archive enters what a stream holds, which must be in order, and returns its last update's number.
func (s *scene) archive(ctx context.Context, stream jetstream.Stream) (last uint64, err error) {
	state := stream.CachedInfo().State
	for at := state.FirstSeq; at <= state.LastSeq && state.Msgs > 0; at++ {
		msg, err := stream.GetMsg(ctx, at)
		if err != nil {
			return 0, err
		}
		seq := s.enter(msg.Data, msg.Header)
		if last > 0 && seq != last+1 {
			s.t.Errorf("in the stream, update %d follows %d", seq, last)
		}
		last = seq
	}
	return last, nil
}

func (s *scene) deleteUpdates() {
	var archived uint64
	s.withUpdates(func(ctx context.Context, stream jetstream.Stream) (err error) {
		if archived, err = s.archive(ctx, stream); err != nil {
			return err
		}
		s.deletions++
		return s.js.DeleteStream(ctx, client.UpdateStream("test"))
	})
	// Any that came between the archive and the deletion were heard.
	time.Sleep(20 * time.Millisecond)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deleted = max(s.deleted, archived)
	for seq := range s.entries {
		s.deleted = max(s.deleted, seq)
	}
}

// audit checks all that was published, up to the given update.
func (s *scene) audit(end uint64) {
	t := s.t
	s.withUpdates(func(ctx context.Context, stream jetstream.Stream) error {
		_, err := s.archive(ctx, stream)
		return err
	})
	bustest.Eventually(t, "the subscriber has caught up", func() bool {
		updates := s.subscriber.updates()
		return updates[len(updates)-1].Seq >= end
	})
	s.mu.Lock()
	defer s.mu.Unlock()

	retired := map[string]bool{} // the leases that another has followed
	for seq := uint64(2); seq <= end; seq++ {
		before, u := s.entries[seq-1], s.entries[seq]
		if before.text == nil || u.text == nil {
			t.Fatalf("update %d or %d was never published", seq-1, seq)
		}
		if u.writer == "" || retired[u.writer] {
			t.Errorf("update %d is from lease %q, after its successor had published", seq, u.writer)
		}
		retired[before.writer] = u.writer != before.writer
		const rounding = 1e-12
		x, from := u.Theta["service"], before.Theta["service"]
		if !(x >= leastService && x <= mostService && x-from <= maxRise+rounding && from-x <= maxFall+rounding) {
			t.Errorf("update %d takes θ from %g to %g", seq, from, x)
		}
		if u.Received < before.Received {
			t.Errorf("update %d counts %d jobs, after %d", seq, u.Received, before.Received)
		}
	}

	// On the subject, an update comes again only to restore it.
	repeats := 0
	for i := 1; i < len(s.heard); i++ {
		if s.heard[i] == s.heard[i-1] {
			repeats++
		}
		if s.heard[i] < s.heard[i-1] || repeats > s.deletions {
			t.Fatalf("on the subject, update %d follows %d", s.heard[i], s.heard[i-1])
		}
	}
	// A subscriber misses only what was deleted before it could fetch it.
	for _, subscriber := range s.subscribers {
		updates := subscriber.updates()
		for i := 1; i < len(updates); i++ {
			if seq, before := updates[i].Seq, updates[i-1].Seq; seq <= before || seq > max(before, s.deleted)+1 {
				t.Errorf("a subscriber has update %d after %d", seq, before)
			}
		}
	}
	t.Logf("%d updates under %d leases", end, len(retired))
}
