package feed

import (
	"context"
	"errors"
	"iter"

	"github.com/thetad/thetad/queue/trace"
)

// readAhead is how many jobs are read while a message is being sent: about a message's worth.
const readAhead = 4096

// A Batch is one message of jobs.
type Batch struct {
	Message      []byte
	Jobs, Failed int64
	After        Position // in a log that is followed
}

type job struct {
	text   []byte
	failed bool
	after  Position
}

// Batches yields the log's jobs in messages of about size bytes, or fewer if no
// more are at hand. It ends with the log, after an error, or with ctx.
func (l *Log) Batches(ctx context.Context, size int) iter.Seq2[Batch, error] {
	return func(yield func(Batch, error) bool) {
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		jobs := make(chan job, readAhead)
		var failure error // set before jobs is closed
		go func() {
			defer close(jobs)
			const usual = 96 // bytes of a job
			failure = l.read(ctx, func(row *trace.Row, after Position) bool {
				select {
				case jobs <- job{appendJob(make([]byte, 0, usual), row, l.Parameters, l.thetaOfRow()), row.Failed, after}:
					return true
				case <-ctx.Done():
					return false
				}
			})
		}()
		for {
			select {
			case <-ctx.Done(): // the reader may be held up in a pipe
				return
			case first, ok := <-jobs:
				if !ok && failure != nil && !errors.Is(failure, context.Cause(ctx)) {
					yield(Batch{}, failure)
				}
				if !ok || !yield(gather(first, jobs, size), nil) {
					return
				}
			}
		}
	}
}

// gather makes a batch of a job and those that wait behind it.
func gather(j job, waiting <-chan job, size int) Batch {
	b := Batch{Message: []byte{'['}}
	for {
		b.Message, b.After = append(append(b.Message, j.text...), ','), j.after
		b.Jobs++
		if j.failed {
			b.Failed++
		}
		if len(waiting) == 0 || len(b.Message) >= size {
			b.Message[len(b.Message)-1] = ']'
			return b
		}
		j = <-waiting
	}
}
