package client

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Watch yields the current update of the named run, and then each later one in
// order, until ctx ends. It waits for a run that has not begun, and after an
// outage it fetches what it missed. An error is the last thing that it yields.
func Watch(ctx context.Context, nc *nats.Conn, name string) iter.Seq2[Update, error] {
	return watcher{nc: nc, name: name, complete: true}.updates(ctx)
}

// WatchAll is like [Watch], but starts at the oldest update that is kept.
func WatchAll(ctx context.Context, nc *nats.Conn, name string) iter.Seq2[Update, error] {
	return watcher{nc: nc, name: name, complete: true, all: true}.updates(ctx)
}

// A watcher listens on the plain subject, and asks the stream for whatever went
// by unheard. Unlike a consumer, that leaves nothing on the server to look after.
type watcher struct {
	nc       *nats.Conn
	name     string
	all      bool // whether to start at the oldest
	complete bool // whether to fill gaps

	yield   func(Update, error) bool
	stopped bool
	at      uint64    // where in the stream the last update yielded is
	time    time.Time // and its time
}

// How often a watcher looks at its connection, and after how many quiet looks
// it asks the stream anyway.
const (
	lookInterval = 250 * time.Millisecond
	quietLooks   = 20
)

func (w watcher) updates(ctx context.Context) iter.Seq2[Update, error] {
	return func(yield func(Update, error) bool) {
		w := w
		w.yield = yield
		if err := w.run(ctx); err != nil && !w.stopped {
			yield(Update{Counts: new(Counts), uncounted: true}, err)
		}
	}
}

func (w *watcher) run(ctx context.Context) error {
	if err := CheckName(w.name); err != nil {
		return err
	}
	heard := make(chan *nats.Msg, 1024)
	sub, err := w.nc.ChanSubscribe(ThetaSubject(w.name), heard)
	if err != nil {
		return err
	}
	defer sub.Unsubscribe() //nolint:errcheck // it fails only on a closed connection
	look := time.NewTicker(lookInterval)
	defer look.Stop()

	reconnects, quiet, current := w.nc.Stats().Reconnects, 0, w.ask(ctx)
	for !w.stopped {
		select {
		case <-ctx.Done():
			return nil
		case msg := <-heard:
			// What the stream did not republish is no update.
			if at, err := strconv.ParseUint(msg.Header.Get(jetstream.SequenceHeader), 10, 64); err == nil {
				current, quiet = w.advance(ctx, at, msg.Data), 0
			}
		case <-look.C:
			if w.nc.IsClosed() {
				return nats.ErrConnectionClosed
			}
			quiet++
			if now := w.nc.Stats().Reconnects; !current || now != reconnects || quiet >= quietLooks {
				reconnects, quiet, current = now, 0, w.ask(ctx)
			}
		}
	}
	return nil
}

// ask advances to the stream's newest update, and reports whether it got there.
func (w *watcher) ask(ctx context.Context) bool {
	last, err := w.get(ctx, getRequest{LastOn: ">"})
	return err == nil && (last == nil || w.advance(ctx, last.Seq, last.Data))
}

// advance yields the updates up to the given one, and reports whether it got there.
func (w *watcher) advance(ctx context.Context, at uint64, data []byte) bool {
	if at <= w.at {
		var u Update
		if json.Unmarshal(data, &u) != nil || !u.Time.After(w.time) {
			return true
		}
		w.at = 0 // the stream was made anew
	}
	for w.complete && (w.all || w.at > 0) && w.at+1 < at && !w.stopped {
		missed, err := w.get(ctx, getRequest{Seq: w.at + 1, NextOn: ">"})
		if err != nil {
			return false
		}
		if missed == nil || missed.Seq >= at {
			break
		}
		w.emit(missed.Seq, missed.Data)
	}
	w.emit(at, data)
	return true
}

func (w *watcher) emit(at uint64, data []byte) {
	w.at = at
	if u, err := decodeUpdate(data); err == nil && !w.stopped {
		w.time, w.stopped = u.Time, !w.yield(u, nil)
	}
}

type getRequest struct {
	Seq    uint64 `json:"seq,omitempty"`
	LastOn string `json:"last_by_subj,omitempty"`
	NextOn string `json:"next_by_subj,omitempty"`
}

type stored struct {
	Seq  uint64 `json:"seq"`
	Data []byte `json:"data"`
}

// get returns a stored update, or nil if there is none. It makes the request
// itself, since the jetstream package would first ask about the stream, and a
// subscriber would need permission for that too.
func (w *watcher) get(ctx context.Context, r getRequest) (*stored, error) {
	if !w.nc.IsConnected() {
		return nil, nats.ErrDisconnected
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	request, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	msg, err := w.nc.RequestWithContext(ctx, jetstream.DefaultAPIPrefix+"STREAM.MSG.GET."+UpdateStream(w.name), request)
	if err != nil {
		return nil, err
	}
	var reply struct {
		Message *stored             `json:"message"`
		Error   *jetstream.APIError `json:"error"`
	}
	switch err := json.Unmarshal(msg.Data, &reply); {
	case err != nil || reply.Error == nil:
		return reply.Message, err
	case errors.Is(reply.Error, jetstream.ErrMsgNotFound) || errors.Is(reply.Error, jetstream.ErrStreamNotFound):
		return nil, nil
	}
	return nil, reply.Error
}
