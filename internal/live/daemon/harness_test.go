package daemon

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

// running is a daemon in this process, and a connection to its server.
type running struct {
	*Daemon
	t        testing.TB
	nc       *nats.Conn
	producer *client.Producer
	ended    chan error
	stop     func()
}

// on returns the options of a run on the given server.
func on(server *bustest.Server, c *config.Config) Options {
	return Options{Config: c, Access: bus.Access{URL: server.URL}}
}

// launch starts a daemon, which may fail or stand by.
func launch(t testing.TB, o Options) *running {
	t.Helper()
	if o.Log == nil {
		o.Log = zaptest.NewLogger(t, zaptest.Level(zap.InfoLevel))
	}
	ctx, cancel := context.WithCancel(context.Background())
	d, err := Start(ctx, o)
	if err != nil {
		t.Fatal(err)
	}
	r := &running{Daemon: d, t: t, nc: bustest.Connect(t, cmp.Or(o.Access.URL, d.ServerURL())), ended: make(chan error, 1)}
	if r.producer, err = client.NewProducer(r.nc, o.Config.Name); err != nil {
		t.Fatal(err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.ended <- d.Run(ctx)
	}()
	r.stop = sync.OnceFunc(func() {
		cancel()
		<-done
		r.nc.Close()
		d.Close()
	})
	t.Cleanup(r.stop)
	return r
}

// lead starts a daemon, and waits until it answers.
func lead(t testing.TB, o Options) *running {
	t.Helper()
	r := launch(t, o)
	bustest.Eventually(t, "the daemon leads", func() bool {
		if len(r.ended) > 0 {
			t.Fatal("the daemon has ended:", <-r.ended)
		}
		return r.Leading()
	})
	r.ctl("status", "")
	return r
}

// result waits for the daemon to end by itself.
func (r *running) result() error {
	r.t.Helper()
	bustest.Eventually(r.t, "the daemon ends", func() bool { return len(r.ended) > 0 })
	r.stop()
	return <-r.ended
}

func (r *running) send(jobs []intaketest.Job) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), time.Minute)
	defer cancel()
	if err := r.producer.Send(ctx, intaketest.Message(jobs)); err != nil {
		r.t.Fatal(err)
	}
}

// ask returns the answer to a request, or the reason for its refusal.
func (r *running) ask(verb, body string) (u client.Update, err error) {
	r.t.Helper()
	bustest.Eventually(r.t, "the daemon answers "+verb, func() bool {
		reply, failure := r.nc.Request(ControlSubject(r.Config().Name, verb), []byte(body), 10*time.Second)
		if failure != nil || reply.Header.Get(micro.ErrorCodeHeader) == CodeUnavailable {
			return false
		}
		if err = json.Unmarshal(reply.Data, &u); reply.Header.Get(micro.ErrorHeader) != "" {
			err = errors.New(reply.Header.Get(micro.ErrorHeader))
		}
		return true
	})
	return u, err
}

func (r *running) ctl(verb, body string) client.Update {
	r.t.Helper()
	u, err := r.ask(verb, body)
	if err != nil {
		r.t.Fatal(verb, err)
	}
	return u
}

// published waits for an update that has counted so many jobs.
func (r *running) published(received int64) (u client.Update) {
	r.t.Helper()
	bustest.Eventually(r.t, "the jobs are in an update", func() bool {
		if last, err := r.History(r.t.Context(), 1); err == nil && len(last) == 1 {
			u = last[0]
		}
		return u.Counts != nil && u.Received >= received
	})
	return u
}

// trajectory returns every update, having checked their numbers.
func (r *running) trajectory() []client.Update {
	r.t.Helper()
	updates, err := r.History(r.t.Context(), 1<<20)
	if err != nil {
		r.t.Fatal(err)
	}
	for i, u := range updates {
		if u.Seq != uint64(i+1) {
			r.t.Fatalf("update %d has seq %d", i+1, u.Seq)
		}
	}
	return updates
}

// closeLoop serves jobs a thousand at a time, each thousand under the θ that was
// published two thousand jobs before. It returns the last update.
func (r *running) closeLoop(service *intaketest.Service, jobs int) client.Update {
	r.t.Helper()
	const batch = 1000
	u := r.ctl("status", "")
	thetas := []client.Theta{u.Theta, u.Theta}
	for i := range jobs / batch {
		r.send(service.Serve(batch, thetas[i]))
		u = r.published(u.Received + batch)
		thetas = append(thetas, u.Theta)
	}
	return u
}
