//go:build unix

package main

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

var (
	faultCount = flag.Int("faults", 150, "how many faults TestRandomFaults draws")
	faultSeed  = flag.Uint64("faults.seed", 1, "the seed of its first schedule")
)

const (
	faultsPerSchedule = 25
	messagesPerFault  = 8
	jobsPerMessage    = 250

	// The rails of the run under test.
	leastService, mostService, maxRise, maxFall = 0.01, 0.95, 0.1, 0.15
)

// A fault harms a scene, and heals by itself or by the end of the schedule.
type fault struct {
	name   string
	weight int
	harm   func(*scene)
}

var faults = []fault{
	{"a daemon is killed", 3, func(s *scene) { s.startDaemon(s.anyDaemon()) }},
	{"a daemon freezes", 3, func(s *scene) { s.freeze(s.daemons[s.anyDaemon()]) }},
	{"the server is killed", 2, (*scene).startServer},
	{"the server freezes", 1, func(s *scene) { s.freeze(s.server) }},
	{"the producer is replaced", 1, func(s *scene) { s.outbox <- nil }},
	{"the subscriber is killed", 1, (*scene).startSubscriber},
	{"the subscriber freezes", 1, func(s *scene) { s.freeze(s.subscriber) }},
	{"a link is cut", 3, func(s *scene) { s.anyLink().Cut() }},
	{"a link stalls", 3, func(s *scene) { s.anyLink().Stall(bustest.Direction(s.random.IntN(2)), s.spell()) }},
	{"the account fills up, or has room again", 2, (*scene).toggleAccount},
	{"the stream of updates is deleted", 2, (*scene).deleteUpdates},
}

// TestRandomFaults plays the recorded jobs of an undisturbed run to a leader and a
// standby, under schedules of faults that overlap. A seed fixes the faults and their
// lengths; where in the programs they strike is left to the machine.
func TestRandomFaults(t *testing.T) {
	testkit.Long(t)
	var recordings []*recording
	for _, method := range []string{"ipa", "experiment"} {
		recordings = append(recordings, record(t, method))
	}
	for i := range uint64((*faultCount + faultsPerSchedule - 1) / faultsPerSchedule) {
		seed := *faultSeed + i
		r := recordings[seed%2]
		t.Run(fmt.Sprint(r.method, ",seed=", seed), func(t *testing.T) {
			t.Parallel()
			s := newScene(t, r.method, seed)
			for messages := range slices.Chunk(r.messages, messagesPerFault) {
				for _, m := range messages {
					s.outbox <- m
				}
				time.Sleep(time.Duration(s.random.IntN(80)) * time.Millisecond)
				f := drawFault(s.random)
				t.Log(time.Now().Format("15:04:05.000"), f.name)
				f.harm(s)
				time.Sleep(time.Duration(s.random.IntN(1000)) * time.Millisecond)
			}
			end := s.settle(r.end.Received)
			if *end.Counts != *r.end.Counts || end.N != r.end.N || !maps.Equal(end.Recommended, r.end.Recommended) {
				t.Errorf("the run ends at %v after %d iterations, with %+v; undisturbed, at %v after %d, with %+v",
					end.Recommended, end.N, end.Counts, r.end.Recommended, r.end.N, r.end.Counts)
			}
			s.audit(end.Seq)
		})
	}
}

func drawFault(random *rand.Rand) fault {
	var urn []fault
	for _, f := range faults {
		urn = append(urn, slices.Repeat([]fault{f}, f.weight)...)
	}
	return urn[random.IntN(len(urn))]
}

// A recording is the messages of a service that followed θ, and where its run ended.
type recording struct {
	method   string
	messages [][]byte
	end      client.Update
}

func record(t *testing.T, method string) *recording {
	r := &recording{method: method}
	t.Run(method+",undisturbed", func(t *testing.T) {
		s, service := newScene(t, method, 0), intaketest.NewService(intaketest.Config(t), 1)
		for sent := range int64(faultsPerSchedule * messagesPerFault) {
			message := intaketest.Message(service.Serve(jobsPerMessage, s.await(sent*jobsPerMessage).Theta))
			s.outbox <- message
			r.messages = append(r.messages, message)
		}
		r.end = s.settle(int64(len(r.messages)) * jobsPerMessage)
		if *r.end.Counts != (client.Counts{Received: r.end.Received}) || r.end.N < 10 {
			t.Errorf("the run has learnt too little to be compared with: %+v", r.end)
		}
	})
	if t.Failed() {
		t.FailNow()
	}
	return r
}

// A scene is a server, two daemons, a producer and a subscriber. Each client has a
// link of its own to the server, and all but the producer are processes.
type scene struct {
	t      *testing.T
	random *rand.Rand

	conf, file, method string
	server, subscriber *child
	daemons            [2]*child
	links              [4]*bustest.Proxy // of the daemons, the producer and the subscriber
	outbox             chan []byte       // of the producer; nil replaces it by a new one

	nc           *nats.Conn // the test's own, past the proxies
	js           jetstream.JetStream
	emptyAccount func() // nil unless the account is full
	ledger
}

func newScene(t *testing.T, method string, seed uint64) *scene {
	address := freeAddress(t)
	s := &scene{t: t, method: method, random: rand.New(rand.NewPCG(seed, 0)), file: tempFile(t, "test.toml", intaketest.MM1)}
	s.conf = tempFile(t, "nats.conf", fmt.Sprintf("listen: %q\njetstream { store_dir: %q }\n%s", address, t.TempDir(), bustest.Account("max_file: 24MB")))
	s.startServer()
	s.nc = bustest.Connect(t, address, nats.RetryOnFailedConnect(true))
	var err error
	if s.js, err = jetstream.New(s.nc); err != nil {
		t.Fatal(err)
	}
	s.listen()
	for i := range s.links {
		s.links[i] = bustest.NewProxy(t, "nats://"+address)
	}
	s.startDaemon(0)
	s.await(0)
	s.startDaemon(1)
	s.daemons[1].await("standing by")
	s.startSubscriber()
	s.outbox = make(chan []byte, faultsPerSchedule*(messagesPerFault+1))
	go s.produce(t.Context(), bustest.Connect(t, s.links[2].URL))
	return s
}

func (s *scene) produce(ctx context.Context, nc *nats.Conn) {
	producer, _ := client.NewProducer(nc, "test") // the name is valid
	for {
		select {
		case <-ctx.Done():
			return
		case message := <-s.outbox:
			if message == nil {
				producer, _ = client.NewProducer(nc, "test")
			} else if producer.Send(ctx, message) == nil { // the count at the end shows a failure
				time.Sleep(s.pace())
			}
		}
	}
}

// pace spreads the messages over the time between faults, so that those strike a busy run.
func (s *scene) pace() time.Duration {
	if len(s.outbox) == 0 {
		return 0
	}
	return 40 * time.Millisecond
}

// replace kills a process, which must not have ended by itself.
func (s *scene) replace(old **child, start func() *child) {
	if *old != nil {
		s.requireRunning(*old)
		(*old).kill()
	}
	*old = start()
}

func (s *scene) requireRunning(c *child) {
	select {
	case <-c.ended:
		s.t.Fatalf("%s has ended", c.cmd)
	default:
	}
}

func (s *scene) startServer() {
	s.replace(&s.server, func() *child { return serverProcess(s.t, s.conf) })
}

func (s *scene) startDaemon(i int) {
	s.replace(&s.daemons[i], func() *child {
		return startChild(s.t, s.links[i].URL, "thetad", "run", s.file, "--set", "gradient.method="+s.method, "--set", "nats.max_bytes=20000000",
			"--set", fmt.Sprint("theta.service.max_rise=", maxRise), "--set", fmt.Sprint("theta.service.max_fall=", maxFall))
	})
}

// startSubscriber waits for its first update: unlike a daemon, it gives up on a server that is away at its start.
func (s *scene) startSubscriber() {
	start := func() *child { return startChild(s.t, s.links[3].URL, "thetad", "watch", "test", "--all", "--json") }
	s.makeRoom() // a deleted stream may have to be restored first
	s.replace(&s.subscriber, start)
	bustest.Eventually(s.t, "the subscriber hears", func() bool {
		select {
		case <-s.subscriber.ended:
			s.subscriber = start()
		default:
		}
		return len(s.subscriber.updates()) > 0
	})
	s.subscribers = append(s.subscribers, s.subscriber)
}

// anyDaemon picks the one that seems to lead three times out of four.
func (s *scene) anyDaemon() int {
	leader, log := 0, s.daemons[0].stderr.String()
	if strings.LastIndex(log, "standing by") > strings.LastIndex(log, "resuming") {
		leader = 1
	}
	if s.random.IntN(4) == 0 {
		return 1 - leader
	}
	return leader
}

func (s *scene) anyLink() *bustest.Proxy { return s.links[s.random.IntN(len(s.links))] }

// spell returns how long a fault lasts: a moment, longer than a request's timeout, or longer than a lease.
func (s *scene) spell() time.Duration {
	least := []time.Duration{0, time.Second, bus.LeaseTerm}[s.random.IntN(3)]
	return least + time.Duration(s.random.IntN(1500))*time.Millisecond
}

func (s *scene) freeze(c *child) {
	c.signal(syscall.SIGSTOP)
	time.AfterFunc(s.spell(), func() { c.signal(syscall.SIGCONT) })
}

func (s *scene) toggleAccount() {
	if s.emptyAccount == nil {
		s.emptyAccount = bustest.FillAccount(s.t, s.nc)
	} else {
		s.makeRoom()
	}
}

func (s *scene) makeRoom() {
	if s.emptyAccount != nil {
		s.emptyAccount()
		s.emptyAccount = nil
	}
}

// settle ends the faults, and returns the update that has counted every job.
func (s *scene) settle(jobs int64) client.Update {
	s.makeRoom()
	end := s.await(jobs)
	for _, c := range []*child{s.daemons[0], s.daemons[1], s.server, s.subscriber} {
		s.requireRunning(c)
	}
	return end
}
