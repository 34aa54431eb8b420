package daemon

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/zap"

	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/live/intake"
)

const (
	// leastStall is how long a reader may be silent while messages wait. It grows
	// with each reader that has delivered nothing, in case the link is just slow.
	leastStall = 900 * time.Millisecond
	mostStall  = 30 * time.Second
	// shortfall is how long a stream must end before the position to be believed.
	// A cluster's new leader may be behind for a moment.
	shortfall = 3 * time.Second
)

// feed keeps a reader of the stream of jobs going, whatever befalls the server.
type feed struct {
	store *bus.Store
	nc    *nats.Conn
	log   *zap.Logger

	reader     *bus.Reader
	stream     string
	reconnects uint64
	heard      bool // since the last look

	stall            time.Duration
	stalled, shorter time.Time // since when, or zero
}

func (f *feed) open(ctx context.Context, in *intake.Intake) error {
	extent, err := f.store.OpenJobs(ctx)
	if err != nil {
		return err
	}
	if f.stream, f.stall = extent.ID, leastStall; in.Stream() != extent.ID {
		in.Attach(extent)
	}
	f.reopen(ctx, in)
	return nil
}

// messages returns nil while there is no reader.
func (f *feed) messages() <-chan bus.Message {
	if f.reader == nil {
		return nil
	}
	return f.reader.Messages
}

// tend replaces a reader that has failed, and reports whether that has changed the intake.
func (f *feed) tend(ctx context.Context, in *intake.Intake) (changed bool) {
	if !f.nc.IsConnected() {
		return false
	}
	heard := f.heard || len(f.messages()) > 0
	if f.heard = false; heard {
		f.stall = leastStall
	}
	extent, err := f.store.Extent(ctx)
	stalled := lasted(&f.stalled, !heard && (err != nil || in.Next() <= extent.Last), f.stall)
	switch {
	case err != nil:
		return false
	case extent.ID != f.stream || lasted(&f.shorter, in.Position() > extent.Last, shortfall):
		f.stream, changed = extent.ID, true
		in.Attach(extent)
	case stalled:
		if changed = extent.First > extent.Last; changed {
			in.SkipTo(extent.First) // no message is left to reveal the gap
		}
	case f.reader != nil && f.reconnects == f.nc.Stats().Reconnects:
		return false
	}
	if f.reopen(ctx, in); stalled && f.reader != nil {
		f.stall = min(2*f.stall, mostStall)
	}
	return changed
}

// lasted reports whether a condition has held at every look for the given time.
func lasted(since *time.Time, holds bool, d time.Duration) bool {
	if !holds {
		*since = time.Time{}
	} else if since.IsZero() {
		*since = time.Now()
	}
	return holds && time.Since(*since) >= d
}

func (f *feed) reopen(ctx context.Context, in *intake.Intake) {
	f.close()
	f.reconnects, f.stalled = f.nc.Stats().Reconnects, time.Time{}
	var err error
	if f.reader, err = f.store.Read(ctx, f.stream, in.Next()); err != nil {
		f.log.Warn("cannot read jobs yet", zap.Error(err))
	}
}

func (f *feed) close() {
	if f.reader != nil {
		f.reader.Stop()
		f.reader = nil
	}
}
