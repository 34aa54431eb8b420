//go:build linux

// Histogram has thetad size the connection pool of a service that knows nothing of
// it, from the service's Prometheus histogram alone. It takes eight minutes.
package main

import (
	"context"
	_ "embed"
	"fmt"
	"os/exec"
	"time"

	"github.com/thetad/thetad/examples/internal/rig"
)

//go:embed histogram.toml
var config string

// A query takes 40 ms, so this rate keeps eight connections busy. By Erlang's
// delay formula the best pool then has twelve.
const rate = 200

func main() { rig.Main(tunePool, 4*time.Minute) }

func tunePool(ctx context.Context, r *rig.Rig) error {
	program, err := r.Build(ctx, "examples/histogram/service")
	if err != nil {
		return err
	}
	address, err := rig.FreeAddress()
	if err != nil {
		return err
	}
	if err := r.Write("pool.conf", "32"); err != nil {
		return err
	}
	service := exec.Command(program, "-listen", address, "-config", "pool.conf")
	if err := r.Serve(ctx, "service", address, service); err != nil {
		return err
	}

	resize := fmt.Sprintf(`echo "$THETA_CONNECTIONS" > pool.new && mv pool.new pool.conf && kill -HUP %d`, service.Process.Pid)
	if err := r.Tune(ctx, config, resize); err != nil {
		return err
	}
	feed := r.Thetad("feed", "--prometheus", "http://"+address+"/metrics",
		"--metric", "http_request_duration_seconds", "--failed", `code=~"5.."`)
	if err := r.Start("feed", feed); err != nil {
		return err
	}
	return r.Hold(ctx, rig.Contest{
		Load:      rig.Load{URL: "http://" + address, Rate: rate},
		Parameter: "connections",
		Fixed:     []float64{10, 11, 12, 13, 16, 32},
		Price:     1,
	})
}
