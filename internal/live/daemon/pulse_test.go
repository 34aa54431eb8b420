//go:build unix

package daemon

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

// playSystemd makes this process notify the test, in a folder that it returns.
func playSystemd(t *testing.T) (folder string, hears func(state string, within time.Duration) bool) {
	folder = t.TempDir()
	t.Chdir(folder) // the path of a socket must be short
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "notify"})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	t.Setenv("NOTIFY_SOCKET", "notify")
	t.Setenv("WATCHDOG_USEC", "100000")
	t.Setenv("WATCHDOG_PID", "")
	t.Setenv("STATE_DIRECTORY", folder)
	return folder, func(state string, within time.Duration) bool {
		if err := socket.SetReadDeadline(time.Now().Add(within)); err != nil {
			t.Fatal(err)
		}
		for buffer := make([]byte, 1024); ; {
			if n, err := socket.Read(buffer); err != nil || strings.Contains(string(buffer[:n]), state) {
				return err == nil
			}
		}
	}
}

func TestWhileNATSIsAwayAtTheStart(t *testing.T) {
	_, hears := playSystemd(t)
	server, address := bustest.Start(t), fmt.Sprint("127.0.0.1:", bustest.FreePort(t))
	server.Stop()
	o := on(server, intaketest.Config(t, "http.listen="+address))
	o.Log = zap.NewNop()
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		d, err := Start(ctx, o)
		if err == nil {
			defer d.Close()
			err = d.Run(ctx)
		}
		if err != nil {
			t.Error(err)
		}
	})
	for _, state := range []string{"STATUS=NATS does not answer", "EXTEND_TIMEOUT_USEC=", "EXTEND_TIMEOUT_USEC="} {
		if !hears(state, time.Minute) {
			t.Error("systemd does not hear", state)
		}
	}
	if status, body := get(t, "http://"+address+"/healthz"); status != http.StatusServiceUnavailable || !strings.Contains(body, server.URL) {
		t.Errorf("/healthz is %d, and says %s", status, body)
	}
	server.Restart()
	if !hears("READY=1\nSTATUS=leading", time.Minute) {
		t.Error("no readiness once the server is there")
	}
	cancel()
	hears("STOPPING=1", time.Minute)
	running.Wait()
}

func TestSystemdSeesReadinessAndAWatchdogThatStopsWithTheLoop(t *testing.T) {
	folder, hears := playSystemd(t)
	c, hangups, stuck := intaketest.Config(t), make(chan os.Signal), make(chan struct{})
	r := launch(t, Options{Config: c, Reloads: hangups, Reload: func() (*config.Config, error) {
		<-stuck
		return c, nil
	}})
	if !hears("READY=1", time.Minute) || !hears("WATCHDOG=1", time.Minute) || !hears("WATCHDOG=1", time.Minute) {
		t.Fatal("no readiness, or no watchdog")
	}
	if _, err := os.Stat(filepath.Join(folder, "test", "jetstream")); err != nil {
		t.Error("the store is not in STATE_DIRECTORY:", err)
	}

	go func() { hangups <- syscall.SIGHUP }()
	for began := time.Now(); hears("WATCHDOG=1", 300*time.Millisecond); {
		if time.Since(began) > time.Minute {
			t.Fatal("the watchdog goes on while the loop is stuck")
		}
	}
	r.pulse.beaten.Add(-int64(silenceLimit))
	if status, _ := get(t, r.WebURL()+"/healthz"); status != http.StatusServiceUnavailable {
		t.Errorf("with the loop stuck, /healthz is %d", status)
	}
	close(stuck)
	if !hears("WATCHDOG=1", time.Minute) {
		t.Error("the watchdog does not come back with the loop")
	}
	go r.stop()
	if !hears("STOPPING=1", time.Minute) {
		t.Error("no word of stopping")
	}
}
