package web

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// script is a run whose updates the test writes.
type script struct {
	subject *problem.Problem

	sync.Mutex
	updates []client.Update
	standby bool
	failure error // of History
	asked   int   // for the history
}

const live = `
theta.speed = { min = 1, max = 9, start = 8 }
queue = { source = "live", scale = "1 / speed" }
objective = { cost = "speed", target = 2 }
`

func newScript(t testing.TB, text string, sets ...string) *script {
	t.Helper()
	c, err := config.Parse("shop.toml", []byte(text), sets...)
	if err != nil {
		t.Fatal(err)
	}
	return &script{subject: problem.Of(c)}
}

// crowd is a live run with n parameters.
func crowd(t testing.TB, n int) *script {
	text := "queue = { source = \"live\", scale = \"p0\" }\n"
	var names []string
	for i := range n {
		names = append(names, fmt.Sprint("p", i))
		text += "theta." + names[i] + " = { min = 1, max = 9, start = 8 }\n"
	}
	return newScript(t, text+"objective.cost = \""+strings.Join(names, " + ")+"\"")
}

// publish adds n updates, a second and a thousand jobs apart, each changed by the edits.
func (s *script) publish(n int, edits ...func(*client.Update)) *script {
	s.Lock()
	defer s.Unlock()
	for range n {
		seq := int64(len(s.updates) + 1)
		u := client.Update{
			Seq: uint64(seq), N: seq, Jobs: 1000 * seq, Time: time.Unix(1797588000+seq, 0), State: client.Tuning,
			Theta: client.Theta{}, Interval: map[string][2]float64{}, Measure: 1.5, Objective: 3, ArrivalRate: 40,
		}
		for _, p := range s.subject.Parameters {
			value := 3 + 1/float64(seq)
			u.Theta[p.Name], u.Interval[p.Name] = value, [2]float64{value - 0.25, value + 0.25}
		}
		u.Recommended = maps.Clone(u.Theta)
		for _, edit := range edits {
			edit(&u)
		}
		s.updates = append(s.updates, u)
	}
	return s
}

func (s *script) Problem() *problem.Problem { return s.subject }
func (s *script) Leading() bool             { return !s.standby }

func (s *script) Current() client.Update {
	s.Lock()
	defer s.Unlock()
	u := client.Update{State: client.Tuning, Theta: client.Theta{"speed": 8}}
	if len(s.updates) > 0 && !s.standby {
		u = s.updates[len(s.updates)-1]
	}
	return u
}

func (s *script) History(_ context.Context, limit int) ([]client.Update, error) {
	s.Lock()
	defer s.Unlock()
	s.asked++
	return slices.Clone(s.updates[max(len(s.updates)-limit, 0):]), s.failure
}

var onLoopback = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 8000}

// request is served in memory. The headers are pairs of name and value.
func request(h http.Handler, method, url string, headers ...string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, url, nil)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	h.ServeHTTP(w, r)
	return w
}

func TestOnlyReadsAreServed(t *testing.T) {
	h := Handler(newScript(t, live), "tuner.test:8000", onLoopback)
	for _, c := range []struct {
		method, url string
		status      int
		kind        string
	}{
		{"GET", "http://localhost:8000/", 200, "text/html"},
		{"HEAD", "http://127.0.0.1:8000/", 200, "text/html"},
		{"GET", "http://[::1]:9000/dashboard.js", 200, "javascript"},
		{"GET", "http://LOCALHOST./chart.css", 200, "text/css"},
		{"GET", "http://tuner.test:8000/icon.svg", 200, "image/svg"},
		{"GET", "http://localhost/page.html", 404, "text/plain"},
		{"POST", "http://localhost/", 405, "text/plain"},
		{"GET", "http://other.test:8000/", 403, "text/plain"},
		{"GET", "http://localhost.other.test/", 403, "text/plain"},
	} {
		w := request(h, c.method, c.url)
		if kind := w.Header().Get("Content-Type"); w.Code != c.status || !strings.Contains(kind, c.kind) {
			t.Errorf("%s %s: %d, %s; want %d, %s", c.method, c.url, w.Code, kind, c.status, c.kind)
		}
		if w.Header().Get("Content-Security-Policy") != policy || w.Header().Get("X-Content-Type-Options") != "nosniff" {
			t.Errorf("%s %s: the headers are %v", c.method, c.url, w.Header())
		}
	}
	everywhere := Handler(newScript(t, live), ":8000", &net.TCPAddr{IP: net.IPv6unspecified, Port: 8000})
	if w := request(everywhere, "GET", "http://other.test:8000/"); w.Code != http.StatusOK {
		t.Errorf("a listener on all addresses answers its name with %d", w.Code)
	}
}

func TestViewersShareAPage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run := newScript(t, live).publish(10)
		h := Handler(run, "", onLoopback)
		first := request(h, "GET", "http://localhost/")
		changed := func() bool {
			return request(h, "GET", "http://localhost/", "If-None-Match", first.Header().Get("ETag")).Code != http.StatusNotModified
		}
		for range 100 {
			if time.Sleep(time.Second); changed() || run.asked != 1 {
				t.Fatalf("with no news the page changed, or the history was read %d times", run.asked)
			}
		}
		packed, err := gzip.NewReader(request(h, "GET", "http://localhost/", "Accept-Encoding", "gzip, br").Body)
		if err != nil {
			t.Fatal(err)
		}
		if text, err := io.ReadAll(packed); err != nil || string(text) != first.Body.String() {
			t.Errorf("the packed page is another (%v)", err)
		}

		// Ten seconds of a hundred updates a second, with ten viewers of each.
		for range 1000 {
			run.publish(1)
			time.Sleep(10 * time.Millisecond)
			var viewers sync.WaitGroup
			for range 10 {
				viewers.Go(func() { request(h, "HEAD", "http://localhost/") })
			}
			viewers.Wait()
		}
		if want := 1 + int(10*time.Second/leastAge); !changed() || run.asked != want {
			t.Errorf("the page was drawn %d times, want %d", run.asked, want)
		}
	})
}

func TestHistoryOutlastsNATS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run := newScript(t, live).publish(10)
		c := &cache{run: run}
		for _, failure := range []error{nil, errors.New("no responders"), nil} {
			run.failure = failure
			if failure != nil {
				run.publish(1)
			}
			time.Sleep(time.Second)
			text := request(c, "GET", "http://localhost/").Body.String()
			if warns := strings.Contains(text, "cannot be read from NATS"); warns != (failure != nil) || len(c.state.history) < 10 {
				t.Errorf("with the failure %v, the page warns: %v, and has %d updates", failure, warns, len(c.state.history))
			}
		}
	})
}

func BenchmarkDraw(b *testing.B) {
	for _, n := range []int{1, 64} {
		s := (&cache{run: crowd(b, n).publish(1000)}).look()
		b.Run(fmt.Sprint(n, " parameters"), func(b *testing.B) {
			for b.Loop() {
				p, err := draw(s)
				if err != nil {
					b.Fatal(err)
				}
				b.ReportMetric(float64(len(p.gzipped)), "packed-B")
			}
		})
	}
}

func BenchmarkCached(b *testing.B) {
	h := Handler(crowd(b, 1).publish(1000), "", onLoopback)
	etag := request(h, "GET", "http://localhost/").Header().Get("ETag")
	for b.Loop() {
		request(h, "GET", "http://localhost/", "If-None-Match", etag)
	}
}
