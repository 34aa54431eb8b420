//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

// jobLines returns the next n jobs of a service as thetad feed reads them.
func jobLines(service *intaketest.Service, n int) string {
	var lines strings.Builder
	for _, job := range service.Serve(n, client.Theta{"service": 0.6}) {
		text, _ := json.Marshal(job)
		lines.Write(append(text, '\n'))
	}
	return lines.String()
}

// statusAt waits until the run has received so many jobs.
func statusAt(t *testing.T, url string, received int) (u client.Update) {
	t.Helper()
	bustest.Eventually(t, fmt.Sprint(received, " jobs are received"), func() bool {
		ctl := startChild(t, url, "thetad", "ctl", "test", "status", "--json")
		<-ctl.ended
		answers := ctl.updates()
		if len(answers) == 1 {
			u = answers[0]
		}
		return u.Counts != nil && u.Received >= int64(received)
	})
	return u
}

func TestKillsDuringAFeed(t *testing.T) { testKills(t, 3, 4000) }

func TestTwentyKillsDuringAFeed(t *testing.T) {
	testkit.Long(t)
	testKills(t, 20, 10_000)
}

func testKills(t *testing.T, kills, between int) {
	t.Parallel()
	ends := map[string]client.Update{}
	for _, setup := range []string{"undisturbed", "embedded", "external"} {
		address, store := freeAddress(t), t.TempDir()
		url, file := "nats://"+address, tempFile(t, "test.toml", intaketest.MM1)
		conf := tempFile(t, "nats.conf", fmt.Sprintf("listen: %q\njetstream { store_dir: %q }", address, store))
		run := []string{"run", file, "--set", "nats.listen=" + address, "--set", "nats.store=" + store}
		var external *child
		if setup == "external" {
			external, run = serverProcess(t, conf), []string{"run", file, "--server", url}
		}
		daemon := startChild(t, "", "thetad", run...)
		statusAt(t, url, 0)
		feed := startChild(t, url, "thetad", "feed", "test")
		watch := startChild(t, url, "thetad", "watch", "test", "--all", "--json")
		service, random := intaketest.NewService(intaketest.Config(t), 1), rand.New(rand.NewPCG(1, 1))
		for i := range kills {
			// The kill lands while the second half is on its way.
			feed.write(jobLines(service, between/2))
			statusAt(t, url, i*between+between/2)
			var writing sync.WaitGroup
			rest := jobLines(service, between/2)
			writing.Go(func() { _, _ = feed.stdin.Write([]byte(rest)) }) // the count below shows a failure
			if time.Sleep(time.Duration(random.IntN(12_000)) * time.Microsecond); setup != "undisturbed" {
				daemon.kill()
				daemon = startChild(t, "", "thetad", run...)
			}
			if external != nil && i%4 == 1 {
				external.kill()
				external = serverProcess(t, conf)
			}
			writing.Wait()
		}
		feed.stdin.Close()
		feed.expect(0)
		end := statusAt(t, url, kills*between)
		bustest.Eventually(t, "watch has caught up", func() bool { return uint64(len(watch.updates())) >= end.Seq })
		requireNumbered(t, watch.updates())
		if ends[setup] = end; *end.Counts != (client.Counts{Received: int64(kills * between)}) || !maps.Equal(end.Recommended, ends["undisturbed"].Recommended) {
			t.Errorf("%s: %+v and %v, but undisturbed %v", setup, end.Counts, end.Recommended, ends["undisturbed"].Recommended)
		}
		t.Logf("%s: %d jobs, %d updates, recommended %v", setup, end.Received, end.Seq, end.Recommended)
		watch.kill()
		daemon.kill()
	}
}

// audience hears a run's updates as a plain subscriber, while it feeds the run.
type audience struct {
	t       *testing.T
	mu      sync.Mutex
	updates []client.Update
}

func gatherAudience(t *testing.T, url string) *audience {
	a, nc := &audience{t: t}, bustest.Connect(t, url)
	_, err := nc.Subscribe(client.ThetaSubject("test"), func(m *nats.Msg) {
		var u client.Update
		if err := json.Unmarshal(m.Data, &u); err != nil {
			t.Error(err)
		}
		a.mu.Lock()
		defer a.mu.Unlock()
		u.Time = time.Now()
		a.updates = append(a.updates, u)
	})
	producer, unfit := client.NewProducer(nc, "test")
	if err != nil || unfit != nil {
		t.Fatal(err, unfit)
	}
	go func() {
		service := intaketest.NewService(intaketest.Config(t), 1)
		for producer.Send(t.Context(), intaketest.Message(service.Serve(50, client.Theta{"service": 0.6}))) == nil {
			time.Sleep(20 * time.Millisecond)
		}
	}()
	return a
}

// silenceAfter returns the longest time between updates, from a mishap until they flow again.
func (a *audience) silenceAfter(mishap func()) (longest time.Duration) {
	a.t.Helper()
	heard := func() int {
		a.mu.Lock()
		defer a.mu.Unlock()
		return len(a.updates)
	}
	bustest.Eventually(a.t, "updates flow", func() bool { return heard() > 0 })
	before := heard()
	mishap()
	bustest.Eventually(a.t, "updates flow again", func() bool { return heard() > before+20 })
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := before; i < len(a.updates); i++ {
		u, last := a.updates[i], a.updates[i-1]
		if longest = max(longest, u.Time.Sub(last.Time)); u.Seq <= last.Seq || u.Received < last.Received {
			a.t.Errorf("after update %d with %d jobs comes %d with %d", last.Seq, last.Received, u.Seq, u.Received)
		}
	}
	return longest
}

// loseLeaders freezes and then kills a leader, and returns the longest silences.
func loseLeaders(t *testing.T, url string, sets ...string) (*audience, map[string]time.Duration) {
	run := append([]string{"run", tempFile(t, "test.toml", intaketest.MM1)}, sets...)
	first := startChild(t, url, "thetad", run...)
	statusAt(t, url, 0)
	second := startChild(t, url, "thetad", run...)
	second.await("standing by")
	a, silences := gatherAudience(t, url), map[string]time.Duration{}
	silences["the leader frozen"] = a.silenceAfter(func() { first.signal(syscall.SIGSTOP) })
	silences["and thawed"] = a.silenceAfter(func() {
		first.signal(syscall.SIGCONT)
		first.await("standing by")
	})
	silences["the leader killed"] = a.silenceAfter(second.kill)
	return a, silences
}

func TestAStandbyReplacesALeaderThatFreezesOrDies(t *testing.T) {
	t.Parallel()
	a, silences := loseLeaders(t, bustest.Start(t).URL)
	t.Log(silences)
	a.mu.Lock()
	defer a.mu.Unlock()
	if first, last := a.updates[0], a.updates[len(a.updates)-1]; int(last.Seq-first.Seq) != len(a.updates)-1 {
		t.Errorf("%d updates run from %d to %d", len(a.updates), first.Seq, last.Seq)
	}
}

func TestFailoverOnACluster(t *testing.T) {
	testkit.Long(t)
	var urls, routes []string
	for range 3 {
		urls, routes = append(urls, freeAddress(t)), append(routes, freeAddress(t))
	}
	confs, servers := map[string]string{}, map[string]*child{}
	for i := range urls {
		name := fmt.Sprint("server", i)
		confs[name] = tempFile(t, "nats.conf", fmt.Sprintf(`server_name: %s, listen: %q, jetstream { store_dir: %q }
cluster { name: test, listen: %q, routes: ["nats://%s"] }`, name, urls[i], t.TempDir(), routes[i], strings.Join(routes, `", "nats://`)))
		servers[name] = serverProcess(t, confs[name])
	}
	url := strings.Join(urls, ",")
	a, silences := loseLeaders(t, url, "--set", "nats.replicas=3")
	js, err := jetstream.New(bustest.Connect(t, url))
	if err != nil {
		t.Fatal(err)
	}
	for _, stream := range []string{"jobs", "commits", "updates"} {
		leader := settledLeaders(t, js)[stream]
		silences["the server that leads "+stream+" killed"] = a.silenceAfter(servers[leader].kill)
		servers[leader] = serverProcess(t, confs[leader])
	}
	for mishap, silence := range silences {
		// NATS itself may take nine seconds to elect a leader, so this bound is not one of speed.
		if t.Logf("%s: %.1f s", mishap, silence.Seconds()); silence > 20*time.Second {
			t.Error("that is longer than an election explains")
		}
	}
	watch := startChild(t, url, "thetad", "watch", "test", "--all", "--json")
	end := statusAt(t, url, 0)
	bustest.Eventually(t, "watch has caught up", func() bool { return uint64(len(watch.updates())) >= end.Seq })
	if requireNumbered(t, watch.updates()); end.Lost > 0 {
		t.Errorf("counts are %+v", end.Counts)
	}
}

// settledLeaders waits until every replica is current, and returns the leader of each stream.
func settledLeaders(t *testing.T, js jetstream.JetStream) map[string]string {
	leaders := map[string]string{}
	for _, name := range []string{"jobs", "commits", "updates"} {
		bustest.Eventually(t, "the replicas of "+name+" are current", func() bool {
			stream, err := js.Stream(t.Context(), "thetad_test_"+name)
			if err != nil {
				return false
			}
			cluster := stream.CachedInfo().Cluster
			leaders[name] = cluster.Leader
			return len(cluster.Replicas) == 2 && !slices.ContainsFunc(cluster.Replicas, func(r *jetstream.PeerInfo) bool {
				return !r.Current || r.Offline || r.Active > 200*time.Millisecond
			})
		})
	}
	return leaders
}
