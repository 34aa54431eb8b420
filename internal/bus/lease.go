package bus

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const writerHeader = "Thetad-Writer"

// leaseTerm is how long a leader may stay silent before it is replaced.
const leaseTerm = 3 * time.Second

// ErrFenced means that another daemon has taken the run over.
var ErrFenced = errors.New("another daemon has taken over")

// Commit is the state of a run as its last leader left it.
type Commit struct {
	Data []byte // nil if the run has no commit

	seq    uint64
	writer string
}

// LastCommit returns the newest commit.
func (s *Store) LastCommit(ctx context.Context) (c Commit, err error) {
	err = s.retry(ctx, func(ctx context.Context) error {
		msg, err := s.last(ctx, s.commits())
		if err == nil {
			c = Commit{Data: msg.Data, seq: msg.Sequence, writer: msg.Header.Get(writerHeader)}
		}
		return err
	})
	return c, err
}

// Led reports whether the writer of c still leads the run. One whose connection
// has closed is given up at once, and one that is silent after [leaseTerm].
//
// A wrong answer costs a needless change of leader and nothing more: it is the
// fence on commits that keeps two from writing.
func (s *Store) Led(ctx context.Context, c Commit) bool {
	if c.writer == "" {
		return false
	}
	// In a cluster, a new subscription takes a moment to be known everywhere.
	const absences = 3
	for began, absent := time.Now(), 0; absent < absences && time.Since(began) < leaseTerm; {
		err := s.try(ctx, func(ctx context.Context) error {
			_, err := s.nc.RequestWithContext(ctx, s.subject("lease."+c.writer), nil)
			return err
		})
		if errors.Is(err, nats.ErrNoResponders) {
			absent++
		}
		if err == nil || Sleep(ctx, 20*time.Millisecond) != nil {
			return true
		}
	}
	return false
}

// Lease is the right to write a run's commits and updates. It lasts until
// another daemon claims it; every write then fails with [ErrFenced].
//
// Writes wait for a server that is away, and each is stored exactly once.
type Lease struct {
	store          *Store
	writer         string
	roll           *nats.Subscription // on which the leader shows that it is there
	commit, update uint64             // the sequences that the next writes expect
}

// Claim takes the lead by committing data, provided that last is still the
// newest commit. Standbys leave the lease alone for as long as alive holds.
func (s *Store) Claim(ctx context.Context, last Commit, data []byte, alive func() bool) (*Lease, error) {
	l := &Lease{store: s, writer: rand.Text(), commit: last.seq}
	var err error
	l.roll, err = s.nc.Subscribe(s.subject("lease."+l.writer), func(m *nats.Msg) {
		if alive() {
			_ = m.Respond(nil) // a standby asks again
		}
	})
	if err != nil {
		return nil, err
	}
	if err = l.Commit(ctx, data); err == nil {
		err = errors.Join(s.resize(ctx, s.commits()), s.resize(ctx, s.updates()))
	}
	if err != nil {
		l.Release()
		return nil, err
	}
	return l, nil
}

// Release lets a standby take over at once.
func (l *Lease) Release() { _ = l.roll.Unsubscribe() }

// Commit stores the state of the run.
func (l *Lease) Commit(ctx context.Context, data []byte) error {
	return l.write(ctx, l.store.commits(), &l.commit, data)
}

// Publish adds an update to the trajectory, unless it is the last one there.
// An update that was committed first can therefore be published by whoever
// leads next, whether or not its writer got so far.
func (l *Lease) Publish(ctx context.Context, update []byte) error {
	return l.write(ctx, l.store.updates(), &l.update, update)
}

// write appends data to a stream whose last sequence it expects to be *fence.
func (l *Lease) write(ctx context.Context, c jetstream.StreamConfig, fence *uint64, data []byte) error {
	isCommit, unsure := fence == &l.commit, false
	return l.store.retry(ctx, func(ctx context.Context) error {
		// After a conflict or a timeout, the stream says what happened. It is read
		// before the lead is checked, so a fence learnt here predates any successor.
		if unsure || !isCommit && *fence == 0 {
			last, err := l.store.last(ctx, c)
			if err != nil {
				return err
			}
			if !isCommit || last.Sequence != *fence {
				if err := l.check(ctx); err != nil {
					return err
				}
			}
			*fence = last.Sequence
			if bytes.Equal(last.Data, data) && last.Header.Get(writerHeader) == l.header(isCommit) {
				return nil
			}
		}
		unsure = true
		msg := nats.NewMsg(c.Subjects[0])
		msg.Data = data
		if isCommit {
			msg.Header.Set(writerHeader, l.writer)
		}
		// No message id: on a cluster, a repeated one makes a fenced write look accepted.
		ack, err := l.store.js.PublishMsg(ctx, msg, jetstream.WithExpectLastSequencePerSubject(*fence))
		if err == nil {
			*fence = ack.Sequence
		}
		return err
	})
}

func (l *Lease) header(isCommit bool) string {
	if isCommit {
		return l.writer
	}
	return ""
}

// Check returns [ErrFenced] if the lease has passed to another. It asks once.
func (l *Lease) Check(ctx context.Context) error { return l.store.try(ctx, l.check) }

func (l *Lease) check(ctx context.Context) error {
	last, err := l.store.last(ctx, l.store.commits())
	if err == nil && last.Sequence != 0 && last.Header.Get(writerHeader) != l.writer {
		return ErrFenced
	}
	return err
}

// ClearHistory removes the trajectory of an earlier run.
func (l *Lease) ClearHistory(ctx context.Context) error {
	return l.store.retry(ctx, func(ctx context.Context) error {
		stream, err := l.store.open(ctx, l.store.updates())
		if err != nil || stream.CachedInfo().State.Msgs == 0 {
			return err
		}
		if err := l.check(ctx); err != nil {
			return err
		}
		return stream.Purge(ctx, jetstream.WithPurgeSequence(stream.CachedInfo().State.LastSeq+1))
	})
}
