package daemon

import (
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

	origin            time.Time
	beaten, contacted atomic.Int64 // when, since origin
	watchdog          time.Duration
	fed               time.Time
}

// silence is how long the loop or JetStream may be silent and count as working.
const silence = 5 * time.Second

func newPulse(log *zap.Logger) *pulse {
	p := &pulse{period: 500 * time.Millisecond, log: log, origin: time.Now()}
	p.contacted.Store(-int64(silence))
	var err error
	if p.watchdog, err = systemd.SdWatchdogEnabled(false); err != nil {
		log.Warn("systemd's watchdog", zap.Error(err))
	}
	if p.watchdog > 0 {
		p.period = min(p.period, max(p.watchdog/8, time.Millisecond))
	}
	return p
}

func (p *pulse) beat() {
	p.beaten.Store(int64(time.Since(p.origin)))
	if p.watchdog > 0 && time.Since(p.fed) >= p.watchdog/4 {
		p.fed = time.Now()
		p.notify(systemd.SdNotifyWatchdog)
	}
}

// contact notes that JetStream has answered.
func (p *pulse) contact() { p.contacted.Store(int64(time.Since(p.origin))) }

func (p *pulse) alive() bool   { return p.recent(&p.beaten) }
func (p *pulse) inTouch() bool { return p.recent(&p.contacted) }

func (p *pulse) recent(at *atomic.Int64) bool {
	return time.Since(p.origin)-time.Duration(at.Load()) < silence
}

// notify does nothing outside systemd.
func (p *pulse) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		p.log.Debug("notifying systemd", zap.Error(err))
	}
}
