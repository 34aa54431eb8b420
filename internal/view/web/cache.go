package web

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/tuner/problem"
)

const (
	// A page is kept for at least leastAge, and for idleRatio times as long as it took
	// to draw. So all viewers together cost at most a twentieth of one core.
	leastAge  = 500 * time.Millisecond
	idleRatio = 20

	historyTimeout = 2 * time.Second // every viewer waits this long while NATS is away
)

// cache serves the page, and draws it anew only when there is news.
type cache struct {
	run Run

	mu    sync.Mutex
	state state // what the page shows
	page  *page
	due   time.Time // until then the page is served as it is
}

// state is all that a page depends on.
type state struct {
	subject *problem.Problem
	update  client.Update
	leading bool
	history []client.Update
	partial bool // the history could not be brought up to date
}

type page struct {
	plain, gzipped []byte
	etag           string
}

func (c *cache) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p, err := c.get()
	if err != nil {
		http.Error(w, "drawing the dashboard: "+err.Error(), http.StatusInternalServerError)
		return
	}
	h, body := w.Header(), p.plain
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("ETag", p.etag)
	h.Set("Vary", "Accept-Encoding")
	if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		h.Set("Content-Encoding", "gzip")
		body = p.gzipped
	}
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
}

func (c *cache) get() (*page, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().Before(c.due) {
		return c.page, nil
	}
	s := c.look()
	began := time.Now()
	if c.page == nil || !s.same(c.state) {
		p, err := draw(s)
		if err != nil {
			return nil, err
		}
		c.state, c.page = s, p
	}
	c.due = time.Now().Add(max(leastAge, idleRatio*time.Since(began)))
	return c.page, nil
}

// look returns the state now. It asks for the history only after a new update.
func (c *cache) look() state {
	was := c.state
	s := state{subject: c.run.Problem(), update: c.run.Current(), leading: c.run.Leading(), history: was.history}
	if c.page != nil && !was.partial && s.leading && s.update.Seq == was.update.Seq {
		return s
	}
	// The page is for every viewer, so the one who asked must not cancel it by leaving.
	ctx, cancel := context.WithTimeout(context.Background(), historyTimeout)
	defer cancel()
	history, err := c.run.History(ctx, historyLimit(len(s.subject.Parameters)))
	s.partial = err != nil
	if !s.partial {
		s.history = history
	}
	return s
}

// historyLimit is about a point for each two pixels, and fewer for many charts.
func historyLimit(parameters int) int { return min(400, max(80, 2400/parameters)) }

// same overlooks the update's time, which moves while nothing happens.
func (s state) same(t state) bool {
	s.update.Time = t.update.Time
	return reflect.DeepEqual(s, t)
}

func draw(s state) (*page, error) {
	var plain, gzipped bytes.Buffer
	if err := pageTemplate().Execute(&plain, newView(s)); err != nil {
		return nil, err
	}
	w, _ := gzip.NewWriterLevel(&gzipped, gzip.BestSpeed) // the level is valid
	_, err := w.Write(plain.Bytes())
	if err := errors.Join(err, w.Close()); err != nil {
		return nil, err
	}
	sum := sha256.Sum256(plain.Bytes())
	return &page{plain.Bytes(), gzipped.Bytes(), fmt.Sprintf(`W/"%x"`, sum[:12])}, nil
}
