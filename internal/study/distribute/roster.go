package distribute

import (
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/zap"
)

// A roster is the workers that have answered the roll call.
type roster struct {
	nc      *nats.Conn
	version string
	log     *zap.Logger
	answers *nats.Subscription

	mu    sync.Mutex
	heard map[identity]time.Time
}

func newRoster(nc *nats.Conn, version string, log *zap.Logger) (r *roster, err error) {
	r = &roster{nc: nc, version: version, log: log, heard: map[identity]time.Time{}}
	r.answers, err = nc.Subscribe(nc.NewInbox(), func(msg *nats.Msg) {
		var worker identity
		if json.Unmarshal(msg.Data, &worker) == nil {
			r.hear(worker)
		}
	})
	return r, err
}

// call asks who is there. One that is lost is made up for by the next.
func (r *roster) call() { _ = r.nc.PublishRequest(rollCall, r.answers.Subject, nil) }

func (r *roster) hear(w identity) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, known := r.heard[w]
	r.heard[w] = time.Now()
	if !known && w.Version == r.version {
		r.log.Info("a worker answers", zap.String("worker", w.Name), zap.Int("slots", w.Slots))
	} else if !known {
		r.log.Warn("a worker is another version of thetad, so it takes no part", zap.String("worker", w.Name),
			zap.String("its", w.Version), zap.String("ours", r.version))
	}
}

// slots returns how many runs the workers can do at once, and forgets the silent ones.
func (r *roster) slots() (slots int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for w, when := range r.heard {
		if time.Since(when) > silentBeats*beat {
			delete(r.heard, w)
			r.log.Warn("a worker no longer answers", zap.String("worker", w.Name))
		} else if w.Version == r.version {
			slots += min(max(w.Slots, 1), MaxSlots)
		}
	}
	return slots
}

// nobody returns the error for a roster without slots.
func (r *roster) nobody(waited time.Duration) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for w := range r.heard {
		return fmt.Errorf("no workers of version %s answered in %v, and %q is of version %q: run the same thetad everywhere",
			r.version, waited, w.Name, w.Version)
	}
	if !r.nc.IsConnected() {
		return fmt.Errorf("no workers answered in %v, as the NATS server is gone: start it again", waited)
	}
	return fmt.Errorf("no workers answered in %v: start thetad worker with the same --server, or leave out --distribute", waited)
}
