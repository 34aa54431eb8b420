//go:build unix

package daemon

import (
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

func TestSystemdSeesReadinessAndAWatchdogThatStopsWithTheLoop(t *testing.T) {
	folder := t.TempDir()
	t.Chdir(folder) // the path of a socket must be short
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "notify"})
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	t.Setenv("NOTIFY_SOCKET", "notify")
	t.Setenv("WATCHDOG_USEC", "100000")
	t.Setenv("WATCHDOG_PID", "")
	t.Setenv("STATE_DIRECTORY", folder)
	hears := func(state string, within time.Duration) bool {
		if err := socket.SetReadDeadline(time.Now().Add(within)); err != nil {
			t.Fatal(err)
		}
		for buffer := make([]byte, 256); ; {
			if n, err := socket.Read(buffer); err != nil || strings.Contains(string(buffer[:n]), state) {
				return err == nil
			}
		}
	}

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
	r.pulse.beaten.Add(-int64(silence))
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
