package bus

import (
	"context"
	"encoding/json"
	"errors"
	"sync"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/thetad/thetad/client"
)

// history remembers the updates that [Store.History] returned last.
type history struct {
	sync.Mutex
	stream string // the description of the stream that they came from
	bySeq  map[uint64]client.Update
}

// History returns at most limit updates, oldest first, spread evenly over the
// kept trajectory and ending with the newest. A call fetches only those that
// the call before it did not. It is safe for concurrent use.
func (s *Store) History(ctx context.Context, limit int) ([]client.Update, error) {
	h := &s.history
	h.Lock()
	defer h.Unlock()
	stream, err := s.js.Stream(ctx, client.UpdateStream(s.Name))
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	info := stream.CachedInfo()
	if h.stream != info.Config.Description {
		h.stream, h.bySeq = info.Config.Description, nil
	}
	var updates []client.Update
	bySeq := map[uint64]client.Update{}
	for _, seq := range spread(info.State.FirstSeq, info.State.LastSeq, limit) {
		u, ok := h.bySeq[seq]
		if !ok {
			msg, err := stream.GetMsg(ctx, seq)
			if unreadable(err) {
				continue // it is damaged, or has just aged out
			} else if err != nil {
				return nil, err
			}
			if json.Unmarshal(msg.Data, &u) != nil {
				continue
			}
		}
		bySeq[seq] = u
		updates = append(updates, u)
	}
	h.bySeq = bySeq
	return updates, nil
}

// LastUpdate returns the newest update that can be read, or one whose Seq is 0, and
// how many were stored after it and are damaged or gone.
func (s *Store) LastUpdate(ctx context.Context) (u client.Update, damaged uint64, err error) {
	err = s.retry(ctx, func(ctx context.Context) error {
		t, err := s.tail(ctx, s.updates())
		if err == nil && json.Unmarshal(t.newest.Data, &u) == nil {
			damaged = t.end - t.newest.Sequence
		}
		return err
	})
	return u, damaged, err
}

// spread picks at most limit numbers from first to last: the two ends, and
// between them the multiples of a power of two, which stay as the ends move.
func spread(first, last uint64, limit int) []uint64 {
	switch {
	case limit < 1 || last == 0 || last < first:
		return nil
	case limit == 1 || first == last:
		return []uint64{last}
	}
	stride := uint64(1)
	for (last-1)/stride-first/stride > uint64(limit-2) {
		stride *= 2
	}
	picked := []uint64{first}
	for seq := (first/stride + 1) * stride; seq < last; seq += stride {
		picked = append(picked, seq)
	}
	return append(picked, last)
}
