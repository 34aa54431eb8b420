package daemon

import (
	"errors"
	"io"
	"maps"
	"math"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
	"github.com/thetad/thetad/internal/view/metrics"
)

var half = client.Theta{"service": 0.5}

func TestPauseAndPinSurviveARestartAndLearningGoesOn(t *testing.T) {
	t.Parallel()
	server, c := bustest.Start(t), intaketest.Config(t)
	r, service := lead(t, on(server, c)), intaketest.NewService(c, 1)
	for _, order := range []struct {
		verb, body string
		state      client.State
		theta      float64
	}{{"pause", "", client.Paused, 0.9}, {"pin", "service=0.3", client.Pinned, 0.3}, {"pin", `{"service": 0.2}`, client.Pinned, 0.2}} {
		before := r.ctl(order.verb, order.body)
		r.stop()
		r = lead(t, on(server, c))
		if u := r.closeLoop(service, 3000); u.State != order.state || u.Theta["service"] != order.theta || u.N <= before.N {
			t.Errorf("after %s %s: %+v", order.verb, order.body, u)
		}
	}
	if u := r.ctl("resume", ""); u.State != client.Tuning || !maps.Equal(u.Theta, u.Recommended) {
		t.Errorf("after resume: %+v", u)
	}
	r.ctl("reset", "")
	r.stop()
	r = lead(t, on(server, c))
	if u := r.ctl("status", ""); u.N != 0 || u.Received != 0 || u.Theta["service"] != 0.9 || u.Seq != uint64(len(r.trajectory())) {
		t.Errorf("after reset: %+v", u)
	}
}

func TestBadPinsAreRefused(t *testing.T) {
	t.Parallel()
	r := lead(t, on(bustest.Start(t), configtest.Parse(t, intaketest.Parallel, "theta.p.resolution=0.05")))
	for body, reason := range map[string]string{
		"":              "nothing to pin",
		"p":             "PARAMETER=VALUE",
		"r=1":           "not a parameter",
		"p=2":           "outside",
		"p=NaN":         "outside",
		"p=0.62 q=0.38": "try 0.6",
		"p=0.6":         "constraint",
		`{"p": null}`:   "null",
		`{"p": "x"}`:    "object of numbers",
	} {
		if _, err := r.ask("pin", body); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("pin %s: %v, want %q", body, err, reason)
		}
	}
	if u := r.ctl("status", ""); u.Seq != 1 || u.State != client.Tuning {
		t.Errorf("the refusals have left %+v", u)
	}
}

func TestIntervalAndStepsAndNoJobsNoChange(t *testing.T) {
	t.Parallel()
	const interval = 300 * time.Millisecond
	c := intaketest.Config(t, "live.interval="+interval.String(), "theta.service.max_fall=0.05", "theta.service.resolution=0.01")
	r, service := lead(t, on(bustest.Start(t), c)), intaketest.NewService(c, 1)
	for range 30 {
		r.send(service.Serve(200, half))
	}
	if u := r.ctl("status", ""); u.Received != 6000 {
		t.Errorf("status has counted %d jobs of 6000", u.Received)
	}
	last := r.published(6000) // held back, with no job after it
	r.send([]intaketest.Job{{Arrival: 5, End: 4}})
	bustest.Eventually(t, "the rejection is published", func() bool { return r.published(6000).Rejected == 1 })
	if u := r.published(6000); !maps.Equal(u.Theta, last.Theta) {
		t.Errorf("without a job, θ went from %v to %v", last.Theta, u.Theta)
	}
	updates := r.trajectory()
	for i, u := range updates[1:] {
		if gap, fall := u.Time.Sub(updates[i].Time), updates[i].Theta["service"]-u.Theta["service"]; gap < interval-time.Millisecond || fall > 0.05+1e-9 {
			t.Errorf("update %d came after %v, and fell by %g", u.Seq, gap, fall)
		}
	}
	if last.Theta["service"] == 0.9 {
		t.Error("θ never moved")
	}
}

// A service in simulated time reports far sooner than the daemon rests after an update.
// If θ waited for that rest, it would come a varying number of reports late.
func TestAnUpdateFollowsARequestThatHasReadNewJobs(t *testing.T) {
	t.Parallel()
	c := intaketest.Config(t, "live.interval=1ns")
	r, service := lead(t, on(bustest.Start(t), c)), intaketest.NewService(c, 1)
	for range 40 {
		r.send(service.Serve(20, half))
		read := r.ctl("status", "")
		r.ctl("status", "") // which is answered after that update
		if u := r.published(0); u.Received != read.Received {
			t.Fatalf("%d jobs are read, and the last update counts %d", read.Received, u.Received)
		}
	}
}

func TestReload(t *testing.T) {
	t.Parallel()
	c, hangups := intaketest.Config(t), make(chan os.Signal)
	var file atomic.Pointer[config.Config]
	o := on(bustest.Start(t), c)
	o.Reloads, o.Reload = hangups, func() (*config.Config, error) {
		if file.Load() == nil {
			return nil, errors.New("a bad file")
		}
		return file.Load(), nil
	}
	r, service := lead(t, o), intaketest.NewService(c, 1)
	reload := func(c *config.Config) client.Update {
		file.Store(c)
		hangups <- syscall.SIGHUP
		return r.ctl("status", "")
	}
	r.closeLoop(service, 20_000)
	for _, bad := range []*config.Config{nil, intaketest.Config(t, "queue.servers=2")} {
		if u := reload(bad); r.Config() != c || len(u.Warnings) != 1 || u.Received != 20_000 {
			t.Errorf("after a bad reload: %+v", u)
		}
	}
	r.ctl("pause", "")
	if u := reload(intaketest.Config(t, "theta.service.min=0.6")); u.Theta["service"] != 0.6 || u.Recommended["service"] < 0.6 || u.Warnings != nil {
		t.Errorf("under new bounds: %+v", u)
	}
	r.ctl("resume", "")
	reload(intaketest.Config(t, "objective.cost=0.04/service"))
	if u := r.closeLoop(service, 10_000); math.Abs(u.Theta["service"]-1.0/6) > 0.015 {
		t.Errorf("under a new cost θ is %v, want 1/6", u.Theta)
	}
}

func get(t *testing.T, url string) (status int, body string) {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(text)
}

func TestMetricsAndHealth(t *testing.T) {
	t.Parallel()
	server, c := bustest.Start(t), intaketest.Config(t, "live.mode=advise")
	o := on(server, c)
	o.Pages = func(d *Daemon, _ net.Addr) http.Handler { return metrics.Handler(d) }
	r := lead(t, o)
	if _, page := get(t, r.WebURL()+"/metrics"); strings.Contains(page, "thetad_objective") {
		t.Error("there is an objective before the first job")
	}
	r.closeLoop(intaketest.NewService(c, 1), 2000)
	for _, line := range []string{
		`thetad_theta{name="test",parameter="service"} 0.9`, `thetad_jobs_received_total{name="test"} 2000`,
		`thetad_state{name="test",state="advising"} 1`, `thetad_leader{name="test"} 1`, `thetad_model_error{name="test"} `, "go_goroutines",
	} {
		bustest.Eventually(t, "/metrics has "+line, func() bool {
			_, page := get(t, r.WebURL()+"/metrics")
			return strings.Contains(page, "\n"+line)
		})
	}
	health := func(want int) {
		bustest.Eventually(t, "/healthz is "+http.StatusText(want), func() bool {
			status, _ := get(t, r.WebURL()+"/healthz")
			return status == want
		})
	}
	health(http.StatusOK)
	server.Stop()
	health(http.StatusServiceUnavailable)
	server.Restart()
	health(http.StatusOK)
}
