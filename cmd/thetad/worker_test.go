//go:build unix

package main

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/study/compare"
)

// A workshop is a server with worker processes.
type workshop struct {
	t       *testing.T
	url     string
	workers []*exec.Cmd
	results *nats.Subscription
}

func newWorkshop(t *testing.T, workers int) *workshop {
	s := bustest.Start(t)
	w, nc := &workshop{t: t, url: s.URL}, s.Connect()
	w.results, _ = nc.SubscribeSync("thetad.work.result.>")
	if err := nc.Flush(); err != nil {
		t.Fatal(err)
	}
	for range workers {
		worker, _ := w.start("worker", "--slots=1", "--json")
		w.workers = append(w.workers, worker)
	}
	return w
}

func (w *workshop) start(args ...string) (*exec.Cmd, *bytes.Buffer) {
	cmd, stdout := exec.CommandContext(w.t.Context(), "thetad", args...), &bytes.Buffer{}
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), "NATS_URL="+w.url), stdout, w.t.Output()
	if err := cmd.Start(); err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(func() { _ = cmd.Wait() })
	return cmd, stdout
}

func (w *workshop) compare(flags ...string) (*exec.Cmd, *bytes.Buffer) {
	return w.start(append([]string{"compare", "../../examples/compare.toml", "--json", "--set=optimizer.budget=30000"}, flags...)...)
}

func (w *workshop) awaitResults(n int) {
	for range n {
		if _, err := w.results.NextMsg(time.Minute); err != nil {
			w.t.Fatal(err)
		}
	}
}

func TestThreeWorkersOfWhichOneIsKilled(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t, 3)
	distributed, got := w.compare("--distribute", "--wait=1m", "--set=compare.runs=30")
	w.awaitResults(40)
	if err := w.workers[0].Process.Kill(); err != nil {
		t.Fatal(err)
	}
	local, want := w.compare("--set=compare.runs=30")
	for _, cmd := range []*exec.Cmd{distributed, local} {
		if err := cmd.Wait(); err != nil {
			t.Fatal(err)
		}
	}
	times := regexp.MustCompile(`"seconds":[^,]*`)
	if got, want := times.ReplaceAllString(got.String(), ""), times.ReplaceAllString(want.String(), ""); got != want {
		t.Errorf("distributed:\n%s\nlocal:\n%s", got, want)
	}
}

func TestAnInterruptedComparisonPrintsWhatHasFinished(t *testing.T) {
	t.Parallel()
	w := newWorkshop(t, 1)
	cmd, stdout := w.compare("--distribute", "--wait=1m", "--set=compare.runs=1000000")
	w.awaitResults(20)
	for _, cmd := range []*exec.Cmd{cmd, w.workers[0]} {
		if err := cmd.Process.Signal(os.Interrupt); err != nil {
			t.Fatal(err)
		}
		_ = cmd.Wait()
	}
	var r compare.Result
	if err := json.Unmarshal(stdout.Bytes(), &r); err != nil {
		t.Fatal(err)
	}
	if cmd.ProcessState.ExitCode() != 1 || !r.Interrupted || r.Variants[0].Runs == 0 || r.Variants[0].Runs != r.Variants[3].Runs {
		t.Errorf("%v after:\n%s", cmd.ProcessState, &r)
	}
	if worker := w.workers[0]; !worker.ProcessState.Success() || !strings.HasPrefix(worker.Stdout.(*bytes.Buffer).String(), `{"runs":`) {
		t.Errorf("the worker: %v after %q", worker.ProcessState, worker.Stdout)
	}
}
