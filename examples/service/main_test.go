package main

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"

	"go.uber.org/zap"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/daemon"
)

func TestTheServiceIsTuned(t *testing.T) {
	c, err := config.Load("../live.toml", "nats.listen=127.0.0.1:0", "http.listen=127.0.0.1:0", "nats.max_bytes=10000000",
		"live.interval=50ms", "live.lateness=50ms")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	d, err := daemon.Start(ctx, daemon.Options{Config: c, Log: zap.NewNop(), Transient: true})
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	ended := make(chan error, 1)
	go func() { ended <- d.Run(ctx) }()

	tuned, err := join(d.ServerURL())
	if err != nil {
		t.Fatal(err)
	}
	serve, requests := handler(tuned), int64(0)
	bustest.Eventually(t, "the speed changes", func() bool {
		response := httptest.NewRecorder()
		serve(response, httptest.NewRequest(http.MethodGet, "/", nil))
		requests++
		return response.Body.String() != "served at speed 500\n"
	})
	if err := tuned.Close(); err != nil {
		t.Error(err)
	}
	bustest.Eventually(t, "every request is counted", func() bool { return d.Current().Received == requests })
	if stop(); <-ended != nil {
		t.Error("the daemon has failed")
	}
}
