//go:build unix

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

func TestASignalEndsARunOnABlockedStandardInput(t *testing.T) {
	t.Parallel()
	file := tempFile(t, "test.toml", intaketest.MM1+`queue.trace = { file = "-", arrival = "at", work = "size" }`)
	for _, rows := range []string{"", "at,size\n1,1\n2,1\n"} {
		address := freeAddress(t)
		run := startChild(t, "", "thetad", "run", file, "--set", "queue.source=trace", "--set", "nats.listen="+address)
		run.write(rows)
		run.await("publishing")
		watch := startChild(t, address, "thetad", "watch", "test")
		watch.await("#1  tuning  service=0.9")
		if run.signal(syscall.SIGINT); !strings.Contains(run.expect(0), "test: done after") || !strings.Contains(watch.expect(0), "done") {
			t.Errorf("run says %q, and watch %q", &run.stdout, &watch.stdout)
		}
	}
}

func TestWatchingARunThatStays(t *testing.T) {
	t.Parallel()
	address := freeAddress(t)
	run := startChild(t, "", "thetad", "run", tempFile(t, "test.toml", intaketest.MM1), "--json", "--stay",
		"--set", "queue.source=simulated", "--set", "optimizer.budget=5000", "--set", "nats.listen="+address)
	run.await(`"done"`)

	applied := filepath.Join(t.TempDir(), "applied")
	watch := startChild(t, address, "thetad", "watch", "test", "--all", "--json", "--exec", `echo "$THETA_SERVICE" | tee -a `+applied)
	watch.expect(0)
	updates, want := watch.updates(), ""
	requireNumbered(t, updates)
	for i, u := range updates {
		if i == 0 || u.Theta["service"] != updates[i-1].Theta["service"] {
			want += fmt.Sprintln(u.Theta["service"])
		}
	}
	if got, _ := os.ReadFile(applied); string(got) != want || len(updates) < 10 || !strings.HasSuffix(watch.stdout.String(), run.stdout.String()) {
		t.Errorf("over %d updates, applied\n%swant\n%s", len(updates), got, want)
	}
	if current := startChild(t, address, "thetad", "watch", "test", "--json", "--exec", "false").expect(1); current != run.stdout.String() {
		t.Errorf("without --all: %s", current)
	}
	startChild(t, address, "thetad", "ctl", "test", "pause").expect(2)
	run.signal(syscall.SIGTERM)
	run.expect(0)
}

func TestAnOperatorsDay(t *testing.T) {
	t.Parallel()
	address, token := freeAddress(t), tempFile(t, "token", "sesame\n")
	url, file := "nats://sesame@"+address, tempFile(t, "test.toml", intaketest.MM1)
	run := startChild(t, "", "thetad", "run", file, "--log-level=debug", "--set", "nats.listen="+address, "--token-file", token)
	statusAt(t, url, 0)
	command := func(status int, says string, args ...string) {
		t.Helper()
		c := startChild(t, url, "thetad", args...)
		c.expect(status)
		if all := c.stdout.String() + c.stderr.String(); !strings.Contains(all, says) || strings.Contains(all, "sesame") {
			t.Errorf("%s says %q, want %q", c.cmd, all, says)
		}
	}

	feed := startChild(t, url, "thetad", "feed", "test")
	feed.write("\ufeff{\"arrival\": 1, \"end\": 2}\r\n")
	statusAt(t, url, 1) // while the input is still open
	feed.write("\n{\"arrival\": [\n" + `[{"arrival": 2, "end": 3}, {"arrival": 3}]` + "\n" + strings.Repeat("x", 2<<20) + "\n" + `{"arrival": 4, "end": 5}`)
	feed.stdin.Close()
	feed.expect(2)
	feed.await("standard input:3: ")
	run.await("end is missing")
	command(0, "3 received, 3 rejected", "ctl", "test", "status")
	command(0, "pinned", "ctl", "test", "pin", "service=0.2")
	command(2, "outside [0.01, 0.95]", "ctl", "test", "pin", "service=7")
	command(1, `no daemon runs "other"`, "ctl", "other", "status")
	command(2, "refuses access", "ctl", "test", "status", "--server", address)

	for text, says := range map[string]string{"theta =": "not reloaded", strings.Replace(intaketest.MM1, "0.01", "0.3", 1): "reloaded the"} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		run.signal(syscall.SIGHUP)
		run.await(says)
	}
	run.signal(syscall.SIGTERM)
	if summary := run.expect(0); !regexp.MustCompile(`pinned.*\n +service +0\.3 `).MatchString(summary) || strings.Contains(run.stderr.String(), "sesame") {
		t.Errorf("the summary is\n%s", summary)
	}
}

func TestFeedGivesUpOnARunThatIsNotThere(t *testing.T) {
	t.Parallel()
	feed := startChild(t, bustest.Start(t).URL, "thetad", "feed", "nobody", "--wait", "1s")
	feed.write(`{"arrival": 1, "end": 2}` + "\n")
	feed.expect(1)
	feed.await("check the name")
}

// codeBlock returns the first block of a language in a page of the manual.
func codeBlock(t *testing.T, page, language string) string {
	t.Helper()
	text, err := os.ReadFile("../../docs/" + page)
	_, rest, _ := strings.Cut(string(text), "```"+language+"\n")
	block, _, found := strings.Cut(rest, "```")
	if !found {
		t.Fatalf("%s has no block of %s (%v)", page, language, err)
	}
	return block
}

func runLiveExample(t *testing.T, url string, sets ...string) *child {
	return startChild(t, url, "thetad", append([]string{"run", "../../examples/live.toml", "--set", "http.listen=127.0.0.1:0",
		"--set", "nats.max_bytes=10000000"}, sets...)...)
}

func TestTheStockNATSCommandAsTheManualShowsIt(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("nats"); err != nil {
		t.Skip("the nats command is not on PATH")
	}
	address := freeAddress(t)
	runLiveExample(t, "", "--set", "nats.listen="+address).await("publishing")
	startChild(t, address, "thetad", "watch", "api").await("#1")
	lines := strings.Split(strings.TrimSpace(codeBlock(t, "messages.md", "sh")), "\n")
	shell := func(line string) *child { return startChild(t, "nats://"+address, "sh", "-c", "exec "+line) }
	subscriber := shell(lines[0])
	subscriber.await("Subscribing")
	for i, says := range []string{`"stream":"thetad_api_jobs"`, `"received":1,`, `"state":"pinned"`, `"theta":{"speed":400}`} {
		c := shell(lines[i+1])
		c.stdin.Close()
		if out := c.expect(0); !strings.Contains(out, says) {
			t.Errorf("%s says %q, want %q", lines[i+1], out, says)
		}
	}
	if out := subscriber.expect(0); !strings.Contains(out, `"name":"api"`) {
		t.Errorf("the subscriber says %q", out)
	}
}

func TestThePermissionsInTheManualAreEnough(t *testing.T) {
	t.Parallel()
	address := freeAddress(t)
	conf := regexp.MustCompile(`\$\w+_PASSWORD`).ReplaceAllString(codeBlock(t, "operations.md", "conf"), "sesame")
	server := serverProcess(t, tempFile(t, "nats.conf", fmt.Sprintf("listen: %q\njetstream { store_dir: %q }\n%s", address, t.TempDir(), conf)))
	as := func(user string) string { return "nats://" + user + ":sesame@" + address }
	run := runLiveExample(t, as("daemon"))
	run.await("publishing")
	watch := startChild(t, as("subscriber"), "thetad", "watch", "api", "--all")
	watch.await("#1")
	startChild(t, as("operator"), "thetad", "ctl", "api", "pin", "speed=400").expect(0)
	watch.await("speed=400")

	service, err := client.Join(client.Config{URL: as("service"), Name: "api", Theta: client.Theta{"speed": 1}})
	if err != nil {
		t.Fatal(err)
	}
	bustest.Eventually(t, "the service has θ", func() bool { return service.Theta()["speed"] == 400 })
	job := service.Arrive()
	if job.End(); service.Close() != nil {
		t.Error("the job was not stored")
	}
	bustest.Eventually(t, "the job is counted", func() bool {
		return strings.Contains(startChild(t, as("operator"), "thetad", "ctl", "api", "status").expect(0), "1 received")
	})
	if strings.Contains(server.stderr.String(), "Violation") || strings.Contains(run.stderr.String(), "sesame") {
		t.Error("a permission is missing, or a password is in the log")
	}
}
