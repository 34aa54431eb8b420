package daemon

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

// awaitHealth waits until /healthz has the status, and holds the words.
func (r *running) awaitHealth(t *testing.T, status int, words string) {
	t.Helper()
	bustest.Eventually(t, fmt.Sprint("/healthz is ", status, " and says ", words), func() bool {
		got, body := get(t, r.WebURL()+"/healthz")
		return got == status && strings.Contains(body, words)
	})
}

func TestServersWithLimits(t *testing.T) {
	t.Parallel()
	for name, conf := range map[string]string{
		"max_request_batch":  "jetstream { limits { max_request_batch: 2 } }",
		"max_bytes_required": bustest.Account("max_bytes_required: true, max_file: 16MB, disk_max_stream_bytes: 8MB, max_streams: 3, max_consumers: 1"),
		"max_payload":        "max_payload: 32KB",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, c := bustest.Start(t, bustest.Configured(t, conf)), intaketest.Config(t, "nats.max_bytes=4000000")
			service := intaketest.NewService(c, 1)
			for start := range int64(2) {
				r := lead(t, on(server, c))
				if u := r.closeLoop(service, 4000); *u.Counts != (client.Counts{Received: 4000 * (start + 1)}) {
					t.Errorf("counts are %+v", u.Counts)
				}
				r.awaitHealth(t, http.StatusOK, "ok")
				r.stop()
			}
		})
	}
}

func TestADaemonOnALeafNode(t *testing.T) {
	t.Parallel()
	_, leaf := bustest.Leaf(t, "hub")
	o := on(leaf, intaketest.Config(t))
	without := launch(t, o)
	o.Access.Domain = "hub"
	if u := lead(t, o).closeLoop(intaketest.NewService(o.Config, 1), 2000); u.Received != 2000 {
		t.Errorf("counts are %+v", u.Counts)
	}
	if err := without.result(); err == nil || !strings.Contains(err.Error(), "nats.domain") {
		t.Errorf("without the domain: %v", err)
	}
}

func TestAFullAccountIsNamedAndWaitedOut(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	server := bustest.Start(t, bustest.Configured(t, bustest.Account("max_file: 4MB")))
	c := intaketest.Config(t, "nats.max_bytes=2000000")
	r, service := lead(t, on(server, c)), intaketest.NewService(c, 1)
	r.closeLoop(service, 1000)
	empty := bustest.FillAccount(t, server.Connect())

	// The daemon has nothing to write: it is the producer that is refused.
	var sending sync.WaitGroup
	sending.Go(func() { r.send(service.Serve(1000, half)) })
	r.awaitHealth(t, http.StatusServiceUnavailable, "account is full")
	empty()
	sending.Wait()
	r.awaitHealth(t, http.StatusOK, "ok")
	if u := r.published(2000); *u.Counts != (client.Counts{Received: 2000}) {
		t.Errorf("counts are %+v", u.Counts)
	}

	r.stop()
	empty = bustest.FillAccount(t, server.Connect())
	r = launch(t, on(server, c))
	bustest.Eventually(t, "a start names the full account", func() bool {
		status, body := get(t, r.WebURL()+"/healthz")
		if status == http.StatusOK {
			t.Fatal("with no leader, /healthz says", body)
		}
		return strings.Contains(body, "account is full")
	})
	empty()
	r.awaitHealth(t, http.StatusOK, "ok")
}

func TestADaemonThatCannotReadJobsSaysSo(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	server := bustest.Start(t, bustest.Configured(t, bustest.Account("max_consumers: 1")))
	c, js := intaketest.Config(t), jetStream(t, server)
	lead(t, on(server, c)).stop()
	bustest.Eventually(t, "another has the only consumer", func() bool {
		_, err := js.CreateConsumer(t.Context(), "thetad_test_jobs", jetstream.ConsumerConfig{Durable: "other"})
		return err == nil
	})
	r := lead(t, on(server, c))
	r.send(intaketest.NewService(c, 1).Serve(100, half))
	r.awaitHealth(t, http.StatusServiceUnavailable, "max_consumers")
	if err := js.DeleteConsumer(context.Background(), "thetad_test_jobs", "other"); err != nil {
		t.Fatal(err)
	}
	r.published(100)
	r.awaitHealth(t, http.StatusOK, "ok")
}
