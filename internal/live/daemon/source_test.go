package daemon

import (
	"encoding/json"
	"errors"
	"net"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

func simulated(t *testing.T, sets ...string) *config.Config {
	t.Helper()
	return intaketest.Config(t, append([]string{"queue.source=simulated", "optimizer.budget=100000", "live.interval=1h"}, sets...)...)
}

func TestASubscriberGetsAllOfAShortRun(t *testing.T) {
	t.Parallel()
	d, err := Start(t.Context(), Options{Config: simulated(t), Log: zap.NewNop()})
	if err != nil {
		t.Fatal(err)
	}
	nc := bustest.Connect(t, d.ServerURL())
	sub, err := nc.SubscribeSync(client.ThetaSubject("test"))
	if err != nil || nc.Flush() != nil {
		t.Fatal("cannot subscribe:", err)
	}
	err = d.Run(t.Context())
	if d.Close(); err != nil {
		t.Fatal(err)
	}
	var u client.Update
	for seq := uint64(1); u.State != client.Done; seq++ {
		msg, err := sub.NextMsg(time.Minute)
		if err != nil || json.Unmarshal(msg.Data, &u) != nil || u.Seq != seq || u.Counts != nil {
			t.Fatalf("update %d: %v, %+v", seq, err, u)
		}
	}
	if u.Seq < 20 || u.Seq > 100 || u.Jobs != 100_000 {
		t.Errorf("the last update is %+v", u)
	}
}

func TestASecondRunReplacesTheFirstButNotOneThatRuns(t *testing.T) {
	t.Parallel()
	server := bustest.Start(t)
	if err := launch(t, on(server, simulated(t, "seed=2"))).result(); err != nil {
		t.Fatal(err)
	}
	var trajectories [2][]client.Update
	for i := range trajectories {
		o := on(server, simulated(t))
		o.Stay = true
		r := lead(t, o)
		bustest.Eventually(t, "the run is done", func() bool { return r.ctl("status", "").State == client.Done })
		if err := launch(t, on(server, simulated(t))).result(); !input.Is(err) || !strings.Contains(err.Error(), "another thetad") {
			t.Errorf("beside a running one: %v", err)
		}
		for _, u := range r.trajectory() {
			u.Time = time.Time{}
			trajectories[i] = append(trajectories[i], u)
		}
		r.stop()
	}
	if !reflect.DeepEqual(trajectories[0], trajectories[1]) {
		t.Error("the same seed gave two trajectories")
	}
	if u := lead(t, on(server, intaketest.Config(t))).trajectory(); len(u) != 1 {
		t.Errorf("a live run after them begins with %d updates", len(u))
	}
}

func TestPaceSlowsARunAndChangesNothingElse(t *testing.T) {
	t.Parallel()
	fast := launch(t, Options{Config: simulated(t, "optimizer.budget=3000")})
	began := time.Now()
	slow := launch(t, Options{Config: simulated(t, "optimizer.budget=3000", "queue.pace=10000")})
	if err := errors.Join(fast.result(), slow.result()); err != nil {
		t.Fatal(err)
	}
	a, b := fast.Current(), slow.Current()
	if took := b.Time.Sub(began); took < 300*time.Millisecond || !sameNews(a, b) {
		t.Errorf("in %v, %+v became %+v", took, a, b)
	}
}

func TestPortsThatAreTaken(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	address := taken.Addr().String()
	defer func(was string) { defaultListen = was }(defaultListen)
	defaultListen = address
	unset := func(c *config.Config) *config.Config {
		c.NATS.Listen, c.NATS.Store, c.HTTP = "", t.TempDir(), config.HTTP{Listen: address}
		return c
	}
	r := launch(t, Options{Config: unset(simulated(t))})
	if err := r.result(); err != nil || strings.HasSuffix(r.WebURL(), address) {
		t.Errorf("with the default ports taken: %v, at %s", err, r.WebURL())
	}
	for c, place := range map[*config.Config]string{
		simulated(t, "nats.listen="+address):  "nats.listen",
		simulated(t, "http.listen="+address):  "http.listen",
		unset(intaketest.Config(t)):           "http.listen",
		simulated(t, "nats.listen=0.0.0.0:0"): "nats.token_file",
	} {
		if _, err := Start(t.Context(), Options{Config: c, Log: zap.NewNop()}); !input.Is(err) || !strings.Contains(err.Error(), place) {
			t.Errorf("got %v, want an error of %s", err, place)
		}
	}
}
