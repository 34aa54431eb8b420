package client_test

import (
	"encoding/json"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/bus/bustest"
)

// errorLog collects what OnError is told.
type errorLog struct {
	mu   sync.Mutex
	text string
}

func (l *errorLog) add(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text += err.Error() + "\n"
}

func (l *errorLog) await(t *testing.T, words string) {
	t.Helper()
	bustest.Eventually(t, "OnError is told "+words, func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		return strings.Contains(l.text, words)
	})
}

func reportMany(s *client.Service, n int) {
	for range n {
		s.Report(client.Job{Arrival: time.Now(), End: time.Now()})
	}
}

func TestMessagesFitTheServersMaxPayloadAlsoWhenAReloadLowersIt(t *testing.T) {
	t.Parallel()
	nats := bustest.Start(t, func(o *server.Options) { o.MaxPayload = 128 << 10 })
	r, s := newRun(t, nats), join(t, client.Config{URL: nats.URL})
	reportMany(s, 10_000)
	bustest.Eventually(t, "the jobs are stored", func() bool { return len(r.jobs()) == 10_000 })

	nats.Reload(func(o *server.Options) { o.MaxPayload = 16 << 10 })
	reportMany(s, 10_000)
	bustest.Eventually(t, "the later jobs are stored", func() bool { return len(r.jobs()) >= 20_000 })
	r.publish(7)
	bustest.Eventually(t, "the service follows θ again", func() bool { return s.Theta()["speed"] == 7 })
	if n := len(r.report(s)); n != 20_000 || s.Dropped() > 0 {
		t.Errorf("%d jobs are stored, and %d dropped", n, s.Dropped())
	}
}

func TestAJobThatFitsNoMessageIsReportedAsDropped(t *testing.T) {
	t.Parallel()
	nats := bustest.Start(t, func(o *server.Options) { o.MaxPayload = 4 << 10 })
	var told errorLog
	r, s := newRun(t, nats), join(t, client.Config{URL: nats.URL, OnError: told.add})
	s.Report(client.Job{Station: strings.Repeat("x", 5000)})
	reportMany(s, 3)
	told.await(t, "1 jobs dropped so far: nats: maximum payload")
	if err := s.Close(); err == nil || s.Dropped() != 1 || len(r.jobs()) != 3 {
		t.Errorf("Close returns %v, with %d jobs dropped and %d stored", err, s.Dropped(), len(r.jobs()))
	}
}

func TestAServiceOnALeafNode(t *testing.T) {
	t.Parallel()
	hub, leaf := bustest.Leaf(t, "hub")
	r := newRun(t, hub)
	r.publish(3)
	var told errorLog
	join(t, client.Config{URL: leaf.URL, OnError: told.add})
	s := join(t, client.Config{URL: leaf.URL, Domain: "hub"})
	bustest.Eventually(t, "the service has the current θ", func() bool { return s.Theta()["speed"] == 3 })
	reportMany(s, 5)
	if n := len(r.report(s)); n != 5 {
		t.Errorf("%d jobs of 5 are stored", n)
	}
	told.await(t, "give the hub's domain")
}

func TestAServiceHearsOfRejectedJobs(t *testing.T) {
	t.Parallel()
	nats := bustest.Start(t)
	var told errorLog
	r, s := newRun(t, nats), join(t, client.Config{URL: nats.URL, OnError: told.add})
	reportMany(s, 1)
	bustest.Eventually(t, "the job is stored", func() bool { return len(r.jobs()) == 1 })
	// What was rejected before the service joined is not its concern.
	for i, rejected := range []int64{40, 41} {
		u := client.Update{
			Seq: uint64(i + 1), Time: time.Now(), Theta: client.Theta{"speed": float64(rejected)},
			Counts: &client.Counts{Rejected: rejected}, Warnings: []string{"many jobs are being rejected: no end"},
		}
		if err := r.lease.Publish(t.Context(), must(json.Marshal(u))); err != nil {
			t.Fatal(err)
		}
		bustest.Eventually(t, "the update is heard", func() bool { return s.Theta()["speed"] == float64(rejected) })
	}
	told.await(t, "41 jobs rejected so far, from this service or another of the run: many jobs are being rejected: no end")
	if strings.Contains(told.text, "40 jobs") {
		t.Error("OnError is told", told.text)
	}
}
