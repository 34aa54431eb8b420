//go:build linux

package rig

import (
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// A client that waited for replies would send one request to this server, and see no delay in the rest.
func TestAStallHidesNoRequest(t *testing.T) {
	const rate, span = 1000, 200 * time.Millisecond
	var resumes atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		resumes.CompareAndSwap(0, time.Now().Add(span).UnixNano())
		time.Sleep(time.Until(time.Unix(0, resumes.Load())))
	}))
	defer server.Close()
	requests := Load{URL: server.URL, Rate: rate}.Send(t.Context(), span)
	if mean := rate * span.Seconds(); math.Abs(float64(len(requests))-mean) > 4*math.Sqrt(mean) {
		t.Errorf("sent %d requests, want about %g", len(requests), mean)
	}
	for _, r := range requests {
		if early := time.Unix(0, resumes.Load()).Sub(r.Arrival.Add(r.Latency)); r.Failed || early > time.Millisecond {
			t.Fatalf("%+v ends %v before the stall does", r, early)
		}
	}
}

func TestAFailureIsNeverFast(t *testing.T) {
	requests := Requests{{Latency: time.Second}, {Latency: 3 * time.Second}, {Latency: 2 * time.Second}, {Failed: true}}
	if slow, mean := requests.Slow(2*time.Second), requests.Mean(); slow != 0.5 || mean != 4000 {
		t.Errorf("got a share of %v and a mean of %v", slow, mean)
	}
}

func TestAProgramThatFailsEndsTheExampleAndLeavesNothing(t *testing.T) {
	var dir string
	bystander := exec.Command("sleep", "600")
	err := Run(t.Context(), func(ctx context.Context, r *Rig) error {
		dir = r.Dir
		err := errors.Join(r.Start("bystander", bystander), r.Start("quitter", exec.Command("sh", "-c", "echo no luck >&2")))
		if err == nil {
			<-ctx.Done()
		}
		return err
	}, Options{Out: io.Discard})
	if err == nil || !strings.Contains(err.Error(), "quitter has ended early") || !strings.Contains(err.Error(), "no luck") {
		t.Errorf("got %v", err)
	}
	if _, err := os.Stat(dir); err == nil || bystander.ProcessState == nil {
		t.Errorf("%s or the other program is still there", dir)
	}
}
