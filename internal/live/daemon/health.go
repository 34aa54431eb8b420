package daemon

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
)

var (
	errStopped  = errors.New("the loop has stopped")
	errNoNATS   = errors.New("NATS does not answer")
	errNoLeader = errors.New("no daemon leads yet")
)

// diagnosis returns why the daemon cannot do its job, the deepest cause first, or
// nil if it can. A run with warnings can. It is safe for concurrent use.
func (d *Daemon) diagnosis() error {
	var reported error
	if trouble := d.trouble.Load(); trouble != nil {
		reported = *trouble
	}
	if !d.connected.Load() {
		return errors.Join(errNoNATS, reported)
	}
	var disk error
	if d.server != nil {
		disk = d.server.Trouble()
	}
	switch stuck := d.store.Trouble(); {
	case !d.pulse.alive():
		return errStopped
	case disk != nil:
		return disk
	case !d.nc.IsConnected():
		return errNoNATS
	case stuck != nil:
		return stuck
	case reported != nil:
		return reported
	case !d.pulse.inTouch():
		return errNoNATS
	case !d.leading.Load() && !d.standing.Load():
		return errNoLeader
	}
	return nil
}

// report notes trouble that only the loop can see, or with nil that it is over.
func (d *Daemon) report(trouble error) { d.trouble.Store(&trouble) }

func (d *Daemon) health(w http.ResponseWriter, _ *http.Request) {
	switch err := d.diagnosis(); {
	case err != nil:
		http.Error(w, oneLine(err), http.StatusServiceUnavailable)
	case d.Leading():
		fmt.Fprintln(w, "ok")
	default:
		fmt.Fprintln(w, "ok, standing by")
	}
}

// status returns the line that systemctl status shows.
func (d *Daemon) status() string {
	switch err := d.diagnosis(); {
	case err != nil:
		return oneLine(err)
	case d.Leading():
		return "leading"
	}
	return "standing by"
}

func oneLine(err error) string { return strings.ReplaceAll(err.Error(), "\n", ": ") }
