//go:build unix

package main

import (
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

func TestCommandsOnALeafNode(t *testing.T) {
	t.Parallel()
	_, leaf := bustest.Leaf(t, "hub")
	file := tempFile(t, "test.toml", intaketest.MM1)
	startChild(t, leaf.URL, "thetad", "run", file, "--set", "nats.domain=hub")
	statusAt(t, leaf.URL, 0)
	without := startChild(t, leaf.URL, "thetad", "watch", "test")
	startChild(t, leaf.URL, "thetad", "watch", "test", "--domain", "hub").await("service=0.9")

	startChild(t, leaf.URL, "thetad", "worker", "--domain", "hub")
	startChild(t, leaf.URL, "thetad", "compare", file, "--distribute", "--domain", "hub", "--wait", "1m",
		"--set", "queue.source=simulated", "--set", "compare.runs=2", "--set", "optimizer.budget=1000").expect(0)
	without.await("give the hub's domain")
}

func TestFeedOutlastsAReloadThatLowersMaxPayload(t *testing.T) {
	t.Parallel()
	nats := bustest.Start(t)
	startChild(t, nats.URL, "thetad", "run", tempFile(t, "test.toml", intaketest.MM1))
	feed, service := startChild(t, nats.URL, "thetad", "feed", "test", "--wait", "1m"), intaketest.NewService(intaketest.Config(t), 1)
	feed.write(jobLines(service, 1000))
	statusAt(t, nats.URL, 1000)
	nats.Reload(func(o *server.Options) { o.MaxPayload = 32 << 10 })
	feed.write(string(intaketest.Message(service.Serve(2000, client.Theta{"service": 0.6}))) + "\n")
	feed.stdin.Close()
	feed.expect(0)
	if u := statusAt(t, nats.URL, 3000); *u.Counts != (client.Counts{Received: 3000}) {
		t.Errorf("counts are %+v", u.Counts)
	}
}
