package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
	deaf             time.Time // likewise: since when no reader has delivered what waits

	refusals refusals
	failure  error // of the last attempt at a reader
	trouble  error // why no jobs come, although there are some
}

func (f *feed) open(ctx context.Context, in *intake.Intake) error {
	extent, err := f.store.OpenJobs(ctx)
	if err != nil {
		return err
	}
	f.stream, f.stall = extent.ID, leastStall
	if in.Stream() != extent.ID {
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
	f.heard = false
	if heard {
		f.stall = leastStall
	}
	extent, err := f.store.Extent(ctx)
	waiting := !heard && (err != nil || in.Next() <= extent.Last)
	stalled := lasted(&f.stalled, waiting, f.stall)
	f.diagnose(ctx, extent, err, waiting)
	switch {
	case err != nil:
		return false
	case extent.ID != f.stream || lasted(&f.shorter, in.Position() > extent.Last, shortfall):
		f.stream, changed = extent.ID, true
		in.Attach(extent)
	case stalled:
		// No later message may come to reveal a gap, and a reader may stop at a damaged one.
		next, err := f.store.Readable(ctx, f.stream, in.Next())
		changed = err == nil && next > in.Next()
		if changed {
			in.SkipTo(next)
		}
	case f.reader != nil && f.reconnects == f.nc.Stats().Reconnects:
		return false
	}
	if f.reopen(ctx, in); stalled && f.reader != nil {
		f.stall = min(2*f.stall, mostStall)
	}
	return changed
}

// diagnose sets trouble, given what the server has just said of the stream.
func (f *feed) diagnose(ctx context.Context, extent bus.Extent, failure error, waiting bool) {
	var trouble error
	if lasted(&f.deaf, waiting, silence) {
		trouble = fmt.Errorf("cannot read jobs: %w", cmp.Or(failure, f.failure, errNothingDelivered))
	} else if failure == nil {
		trouble = f.refusals.look(ctx, f.store, extent.Last)
	}
	if trouble != nil && (f.trouble == nil || f.trouble.Error() != trouble.Error()) {
		f.log.Warn(trouble.Error())
	}
	f.trouble = trouble
}

var errNothingDelivered = errors.New("the server delivers none of those that wait")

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
	f.reader, f.failure = f.store.Read(ctx, f.stream, in.Next())
	if f.failure != nil {
		f.log.Warn("cannot read jobs yet", zap.Error(f.failure))
	}
}

func (f *feed) close() {
	f.refusals.forget()
	if f.reader != nil {
		f.reader.Stop()
		f.reader = nil
	}
}
