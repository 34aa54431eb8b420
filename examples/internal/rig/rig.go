//go:build linux

// Package rig holds what the examples on real software share: it starts their
// programs, sends them requests, and leaves nothing behind.
package rig

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

// An Example sets something up on a rig, and tunes it. If it is interrupted, or one
// of its programs fails, ctx ends.
type Example func(ctx context.Context, r *Rig) error

// Options are what every example lets its user choose.
type Options struct {
	Duration time.Duration // of the tuning
	Keep     string        // a new folder in which to leave the logs; empty leaves none
	Out      io.Writer     // for progress and results
}

// Rig is one run of an example.
type Rig struct {
	Options
	Dir string // the working folder of its programs, which holds their output

	fail     context.CancelCauseFunc
	cleanups []func() error
	thetad   string // the path of the program
	server   string // the address of the daemon's NATS server
}

// Main runs an example as a command, by default for the given time.
func Main(example Example, duration time.Duration) {
	o := Options{Out: os.Stdout}
	flag.DurationVar(&o.Duration, "duration", duration, "how long to tune")
	flag.StringVar(&o.Keep, "keep", "", "leave the logs in this new `folder`")
	flag.Parse()
	log.SetFlags(0)
	if o.Duration < time.Second {
		log.Fatalf("-duration %v is too short: give at least 1s", o.Duration)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	err := Run(ctx, example, o)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// Run runs an example, and cleans up after it.
func Run(ctx context.Context, example Example, o Options) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	r := &Rig{Options: o, fail: fail}
	if err := r.makeDir(); err != nil {
		return err
	}
	err := example(ctx, r)
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	for _, cleanup := range slices.Backward(r.cleanups) {
		err = errors.Join(err, cleanup())
	}
	return err
}

func (r *Rig) makeDir() (err error) {
	if r.Keep == "" {
		r.Dir, err = r.TempDir()
		return err
	}
	r.Dir, err = filepath.Abs(r.Keep)
	if err != nil {
		return err
	}
	return os.Mkdir(r.Dir, 0o700)
}

// Defer has cleanup called at the end, before all that were deferred earlier.
func (r *Rig) Defer(cleanup func() error) { r.cleanups = append(r.cleanups, cleanup) }

// TempDir returns a new folder, which is removed at the end.
func (r *Rig) TempDir() (string, error) {
	dir, err := os.MkdirTemp("", "thetad-example-")
	if err == nil {
		r.Defer(func() error { return os.RemoveAll(dir) })
	}
	return dir, err
}

// Path returns the path of a file in the working folder.
func (r *Rig) Path(name string) string { return filepath.Join(r.Dir, name) }

// Write makes a file in the working folder.
func (r *Rig) Write(name, text string) error { return os.WriteFile(r.Path(name), []byte(text), 0o600) }

// Printf tells the user something.
func (r *Rig) Printf(format string, args ...any) { fmt.Fprintf(r.Out, format, args...) }
