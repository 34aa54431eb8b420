package config

import (
	"io"

	"github.com/thetad/thetad/queue"
	"github.com/thetad/thetad/queue/trace"
)

// Jobs is an open source of jobs.
type Jobs interface {
	queue.Source
	// Warnings says what has been amiss in the jobs so far.
	Warnings() []string
	Close() error
}

// Open returns the jobs of one run, simulated or from the trace. They end with
// [io.EOF] at the budget. A live source cannot be opened, as its jobs come over NATS.
func (c *Config) Open(run uint64) (Jobs, error) {
	var jobs Jobs
	switch c.Source {
	case SourceLive:
		return nil, c.document.Root().Find("queue.source").Errorf(
			`only thetad run takes live jobs: use the source "simulated", or "trace" with a log of the service`)
	case SourceTrace:
		reader, err := trace.Open(c.Trace.File, c.Trace.Format, c.Model)
		if err != nil {
			return nil, err
		}
		jobs = reader
	default:
		jobs = simulated{queue.NewSimulated(c.Model, c.Traffic, c.Seed, run)}
	}
	if c.Budget > 0 {
		jobs = &budgeted{Jobs: jobs, left: c.Budget}
	}
	return jobs, nil
}

// LogOf returns the reader behind jobs that [Config.Open] returned, or nil if they
// are simulated. It tells what the log observed of each job, and whether the model fits.
func LogOf(jobs Jobs) *trace.Reader {
	if b, ok := jobs.(*budgeted); ok {
		jobs = b.Jobs
	}
	reader, _ := jobs.(*trace.Reader)
	return reader
}

type simulated struct{ *queue.Simulated }

func (simulated) Warnings() []string { return nil }
func (simulated) Close() error       { return nil }

type budgeted struct {
	Jobs
	left int64
}

func (b *budgeted) Next(limit int) (jobs queue.Jobs, err error) {
	if b.left == 0 {
		return jobs, io.EOF
	}
	jobs, err = b.Jobs.Next(int(min(int64(limit), b.left)))
	b.left -= int64(jobs.Len())
	return jobs, err
}
