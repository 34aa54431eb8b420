//go:build linux

// Haproxy has thetad tune the weights of a fast and a slow backend, from HAProxy's own
// log and through its runtime API. It needs haproxy and socat, and takes eight minutes.
package main

import (
	"context"
	_ "embed"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"time"

	"github.com/thetad/thetad/examples/internal/rig"
)

var (
	//go:embed haproxy.cfg
	proxyConfig string
	//go:embed haproxy.toml
	config string
)

// HAProxy answers with empty lines, unless it refuses.
const setWeights = `reply=$(echo "set weight app/fast $THETA_WEIGHT; set weight app/slow $((100 - THETA_WEIGHT))" |
	socat - UNIX-CONNECT:admin.sock) && ! echo "$reply" | grep .`

// At equal weights the slow backend is busy three quarters of the time. So is the fast one if it serves alone.
const (
	rate       = 150 // requests a second
	fast, slow = 5 * time.Millisecond, 10 * time.Millisecond
)

func main() { rig.Main(tuneWeights, 4*time.Minute) }

func tuneWeights(ctx context.Context, r *rig.Rig) error {
	if err := rig.Need("haproxy", "socat"); err != nil {
		return err
	}
	frontend, err := rig.FreeAddress()
	if err != nil {
		return err
	}
	if err := r.Write("haproxy.cfg", proxyConfig); err != nil {
		return err
	}
	proxy := exec.Command("haproxy", "-db", "-f", "haproxy.cfg")
	proxy.Env = []string{"FRONTEND=" + frontend, "FAST=" + startBackend(r, fast), "SLOW=" + startBackend(r, slow)}
	if err := r.Serve(ctx, "haproxy", frontend, proxy); err != nil {
		return err
	}

	if err := r.Tune(ctx, config, setWeights); err != nil {
		return err
	}
	if err := r.Follow(ctx, "haproxy.out", "haproxy"); err != nil {
		return err
	}
	return r.Hold(ctx, rig.Contest{
		Load:      rig.Load{URL: "http://" + frontend, Rate: rate},
		Parameter: "weight",
		Fixed:     []float64{50, 65, 70, 75, 80, 90},
	})
}

// startBackend serves one request at a time, in the given mean time. It returns its address.
func startBackend(r *rig.Rig, mean time.Duration) string {
	busy := make(chan struct{}, 1)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		size, _ := strconv.ParseFloat(request.FormValue("size"), 64) // without one, there is no work
		busy <- struct{}{}
		time.Sleep(time.Duration(size * float64(mean)))
		<-busy
	}))
	r.Defer(func() error {
		server.Close()
		return nil
	})
	return server.Listener.Addr().String()
}
