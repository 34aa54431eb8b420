package daemon

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"
)

// pulse tells standbys, /healthz and systemd's watchdog that the loop turns. Only
// the loop itself makes it beat, so they all learn when it stops.
type pulse struct {
	period time.Duration // at which an idle loop turns
	log    *zap.Logger
	status func() string // for systemctl status

	origin            time.Time
	beaten, contacted atomic.Int64 // when, since origin
	watchdog          time.Duration

	telling       sync.Mutex // guards what systemd has been told, below
	fed, informed time.Time
	told          string // the last status
	ready         bool
}

const (
	// idlePeriod is how often an idle loop turns. Each turn asks the server a few things;
	// with fewer turns, a standby takes over later, and lost state is restored later.
	idlePeriod = 500 * time.Millisecond
	// silenceLimit is how long the loop or JetStream may be silent and count as working.
	// With less, a few slow requests in a row would fail /healthz.
	silenceLimit = 5 * time.Second
	// startExtension is how much longer systemd is asked to wait, again and again, for a
	// daemon that waits for NATS. One that hangs stops asking, and is ended.
	startExtension = 30 * time.Second
	// In each period of systemd's watchdog, it is notified so many times, and the loop
	// turns twice as often. So a late turn or two do not get the daemon killed.
	watchdogNotices = 4
)

func newPulse(log *zap.Logger, status func() string) *pulse {
	p := &pulse{period: idlePeriod, log: log, status: status, origin: time.Now()}
	p.contacted.Store(-int64(silenceLimit)) // not yet
	var err error
	p.watchdog, err = systemd.SdWatchdogEnabled(false)
	if err != nil {
		log.Warn("systemd's watchdog", zap.Error(err))
	}
	if p.watchdog > 0 {
		p.period = min(p.period, max(p.watchdog/(2*watchdogNotices), time.Millisecond))
	}
	return p
}

func (p *pulse) beat() {
	p.beaten.Store(int64(time.Since(p.origin)))
	p.telling.Lock()
	defer p.telling.Unlock()
	if p.watchdog > 0 && time.Since(p.fed) >= p.watchdog/watchdogNotices {
		p.fed = time.Now()
		p.notify(systemd.SdNotifyWatchdog)
	}
	if time.Since(p.informed) >= p.period {
		p.inform()
	}
}

// announce tells systemd that the daemon has started.
func (p *pulse) announce() {
	p.telling.Lock()
	defer p.telling.Unlock()
	p.ready, p.told = true, p.status()
	p.notify(systemd.SdNotifyReady + "\nSTATUS=" + p.told)
}

func (p *pulse) inform() {
	p.informed = time.Now()
	if !p.ready {
		p.notify(fmt.Sprint("EXTEND_TIMEOUT_USEC=", startExtension.Microseconds()))
	}
	if status := p.status(); status != p.told {
		p.told = status
		p.notify("STATUS=" + status)
	}
}

// contact notes that JetStream has answered.
func (p *pulse) contact() { p.contacted.Store(int64(time.Since(p.origin))) }

func (p *pulse) alive() bool   { return p.recent(&p.beaten) }
func (p *pulse) inTouch() bool { return p.recent(&p.contacted) }

func (p *pulse) recent(at *atomic.Int64) bool {
	return time.Since(p.origin)-time.Duration(at.Load()) < silenceLimit
}

// notify does nothing outside systemd.
func (p *pulse) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		p.log.Debug("notifying systemd", zap.Error(err))
	}
}
