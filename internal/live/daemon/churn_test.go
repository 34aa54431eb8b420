package daemon

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

func TestTheCommitStaysFlatOverAHundredThousandNames(t *testing.T) {
	testkit.Long(t)
	testChurn(t, 100_200)
}

func TestTheCommitStaysFlatAsReplicasComeAndGo(t *testing.T) { testChurn(t, 900) }

// testChurn runs three replicas of 32 servers at a time, each under a new name after 60 jobs.
func testChurn(t *testing.T, names int) {
	t.Parallel()
	const replicas, jobsEach, namesPerMessage, looks = 3, 60, 30, 10
	c := intaketest.Config(t, "queue.servers=32", "live.interval=100ms", "live.lateness=5s")
	r, service := lead(t, on(bustest.Start(t), c)), intaketest.NewService(c, 1)
	service.Rate, service.Instances = 40, replicas
	random, sent := rand.New(rand.NewPCG(1, 1)), int64(0)
	var sizes []int
	for range looks {
		for range names / namesPerMessage / looks {
			var jobs []intaketest.Job
			for range namesPerMessage / replicas {
				generation := fmt.Sprintf("-%08x", random.Uint32())
				for _, job := range service.Serve(replicas*jobsEach, half) {
					job.Instance += generation
					jobs = append(jobs, job)
				}
			}
			r.send(jobs)
			sent += int64(len(jobs))
		}
		r.published(sent)
		last, err := r.store.LastCommit(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		sizes = append(sizes, len(last.Data))
	}
	t.Log("commits in bytes:", sizes)
	// A commit is larger while the estimator probes on copies of the queue, so the smallest show the trend.
	if early, late := slices.Min(sizes[:looks/2]), slices.Min(sizes[looks/2:]); 10*late > 11*early || slices.Max(sizes) > 128<<10 {
		t.Errorf("the commit grows: %v bytes", sizes)
	}
	r.stop()
	if u := lead(t, Options{Config: c, Access: r.options.Access}).ctl("status", ""); *u.Counts != (client.Counts{Received: sent}) {
		t.Errorf("after a restart, counts are %+v", u.Counts)
	}
}
