//go:build unix

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/bus/bustest"
)

// child is a process that a test has started, and that ends with the test.
type child struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdin          io.WriteCloser
	stdout, stderr sharedText
	ended          chan struct{}
}

type sharedText struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *sharedText) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *sharedText) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// startChild starts a program whose NATS_URL is url.
func startChild(t *testing.T, url, program string, args ...string) *child {
	t.Helper()
	c := &child{t: t, cmd: exec.Command(program, args...), ended: make(chan struct{})}
	c.cmd.Env = append(os.Environ(), "NATS_URL="+url, "HOME="+t.TempDir(), "XDG_CONFIG_HOME=")
	c.cmd.Stdout, c.cmd.Stderr = &c.stdout, &c.stderr
	var err error
	if c.stdin, err = c.cmd.StdinPipe(); err == nil {
		err = c.cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(c.ended)
		_ = c.cmd.Wait() // status reads the outcome
	}()
	t.Cleanup(func() {
		if c.kill(); t.Failed() {
			t.Logf("%s:\n%s", c.cmd, &c.stderr)
		}
	})
	return c
}

func (c *child) signal(s syscall.Signal) { _ = c.cmd.Process.Signal(s) } // it may have ended

func (c *child) kill() {
	c.signal(syscall.SIGKILL)
	<-c.ended
}

// expect waits for the process to end with the given status, and returns its output.
func (c *child) expect(status int) string {
	c.t.Helper()
	bustest.Eventually(c.t, c.cmd.String()+" ends", func() bool {
		select {
		case <-c.ended:
			return true
		default:
			return false
		}
	})
	if got := c.cmd.ProcessState.ExitCode(); got != status {
		c.t.Fatalf("%s: status %d, want %d", c.cmd, got, status)
	}
	return c.stdout.String()
}

func (c *child) await(text string) {
	c.t.Helper()
	bustest.Eventually(c.t, fmt.Sprintf("%s says %q", c.cmd, text), func() bool {
		return strings.Contains(c.stdout.String()+c.stderr.String(), text)
	})
}

func (c *child) write(text string) {
	c.t.Helper()
	if _, err := io.WriteString(c.stdin, text); err != nil {
		c.t.Fatal(err)
	}
}

// updates returns the whole lines of JSON that the process has printed.
func (c *child) updates() (updates []client.Update) {
	c.t.Helper()
	for line := range strings.Lines(c.stdout.String()) {
		var u client.Update
		if !strings.HasSuffix(line, "\n") {
			break
		}
		if err := json.Unmarshal([]byte(line), &u); err != nil {
			c.t.Fatalf("%q: %v", line, err)
		}
		updates = append(updates, u)
	}
	return updates
}

func requireNumbered(t *testing.T, updates []client.Update) {
	t.Helper()
	for i, u := range updates {
		if u.Seq != uint64(i+1) {
			t.Fatalf("update %d has seq %d", i+1, u.Seq)
		}
	}
}

func tempFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func freeAddress(t *testing.T) string { return fmt.Sprint("127.0.0.1:", bustest.FreePort(t)) }

// serverProcess starts a NATS server that can be killed. It is this test program
// again, or the nats-server that THETAD_TEST_SERVER names.
func serverProcess(t *testing.T, conf string) *child {
	if program := os.Getenv("THETAD_TEST_SERVER"); program != "" {
		return startChild(t, "", program, "-c", conf)
	}
	return startChild(t, "", "env", "THETAD_TEST_CONF="+conf, os.Args[0], "-test.run=^TestAsAServerProcess$")
}

func TestAsAServerProcess(t *testing.T) {
	conf := os.Getenv("THETAD_TEST_CONF")
	if conf == "" {
		t.Skip("other tests run this as their server")
	}
	options, err := server.ProcessConfigFile(conf)
	if err != nil {
		t.Fatal(err)
	}
	s, err := server.NewServer(options)
	if err != nil {
		t.Fatal(err)
	}
	s.ConfigureLogger()
	s.Start()
	_, _ = io.Copy(io.Discard, os.Stdin) // until the parent has gone
}
