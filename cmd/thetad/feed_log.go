package main

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/parallel"
	"github.com/thetad/thetad/internal/live/daemon"
	"github.com/thetad/thetad/internal/live/feed"
	"github.com/thetad/thetad/queue/trace"
)

// logFlags are those of feed --log.
type logFlags struct {
	path, format, where, position string
	sets                          []string
	follow                        bool
}

func (l *logFlags) addTo(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringVar(&l.path, "log", "", "send the rows of this `FILE`, a log; - is standard input")
	f.BoolVar(&l.follow, "follow", false, "go on as the log grows and is rotated, and after a restart")
	f.StringVar(&l.format, "format", "", "the log's `format`, if it is not recognized: "+strings.Join(trace.Formats(), ", "))
	f.StringVar(&l.where, "where", "", "send only the rows for which this `condition` holds")
	f.StringArrayVar(&l.sets, "set", nil, "a key of [queue.trace], as `key=value`; repeatable")
	f.StringVar(&l.position, "position", "", "`file` in which --follow keeps its place; by default one in the state folder")
}

// wanted reports whether any of the flags is given.
func (l *logFlags) wanted(cmd *cobra.Command) bool {
	return slices.ContainsFunc([]string{"log", "follow", "format", "where", "set", "position"}, cmd.Flags().Changed)
}

// log returns the log that the flags describe.
func (l *logFlags) log() (*feed.Log, error) {
	switch {
	case l.path == "":
		return nil, input.Errorf("--log", "is missing: --follow, --format, --where, --set and --position are about a log, so name one")
	case l.follow && l.path == "-":
		return nil, input.Errorf("--follow", "needs a file: leave it out, and standard input is read until it ends")
	case l.position != "" && !l.follow:
		return nil, input.Errorf("--position", "is for --follow: add that, or leave it out")
	}
	sets := slices.Clone(l.sets)
	if l.format != "" {
		sets = append(sets, "format="+strconv.Quote(l.format))
	}
	format, parameters, err := config.ParseTraceKeys(sets...)
	if l.where != "" {
		format.Where = l.where
	}
	return &feed.Log{Path: l.path, Format: format, Parameters: parameters, Follow: l.follow}, err
}

// positionFile returns where the place in the log is kept for the named run.
func (l *logFlags) positionFile(name string) (string, error) {
	if l.position != "" {
		return l.position, nil
	}
	folder, err := daemon.StateFolder()
	if err != nil {
		return "", input.Errorf("--position", "%w: name a file", err)
	}
	path, err := filepath.Abs(l.path)
	sum := sha256.Sum256([]byte(path))
	return filepath.Join(folder, fmt.Sprintf("%s.%x.position", name, sum[:6])), err
}

// logFeed sends a log's rows to a run.
type logFeed struct {
	*feedCommand
	name     string
	position string // the file of the bookmark; empty unless the log is followed
	bookmark feed.Bookmark
	report   logReport
}

type logReport struct {
	Jobs   int64 `json:"jobs"`   // that were sent and acknowledged
	Failed int64 `json:"failed"` // of those
}

// runLog feeds the run until the log ends, or until a signal comes.
func (f *feedCommand) runLog(ctx context.Context, name string, stdin io.Reader, stdout io.Writer) error {
	log, err := f.logFile.log()
	if err != nil {
		return err
	}
	s := &logFeed{feedCommand: f, name: name}
	if log.Follow {
		if err := s.loadBookmark(); err != nil {
			return err
		}
	}
	log.Stdin, log.From, log.Logger = stdin, s.bookmark.Position, f.log
	if err := s.sendLog(ctx, log); err != nil || !f.json {
		return err
	}
	return writeJSON(stdout, s.report)
}

func (s *logFeed) loadBookmark() (err error) {
	s.position, err = s.logFile.positionFile(s.name)
	if err == nil {
		s.bookmark, err = feed.LoadBookmark(s.position)
	}
	return err
}

func (s *logFeed) sendLog(ctx context.Context, log *feed.Log) error {
	nc, producer, err := s.dial(ctx, s.name)
	if err != nil {
		return err
	}
	defer nc.Close()
	log.Theta = s.currentTheta(ctx, nc)
	sending, cancel := parallel.WithGrace(ctx, sendGrace)
	defer cancel()

	if b := &s.bookmark; b.Message != nil {
		again := *producer
		again.Resume(b.Producer, b.Sequence)
		if err := s.deliver(sending, &again, b.Message); err != nil {
			return s.unlessKept(ctx, err)
		}
	}
	for b, err := range log.Batches(ctx, feed.BatchBytes) {
		if err != nil {
			return err
		}
		s.bookmark = feed.Bookmark{Position: b.After, Message: b.Message}
		s.bookmark.Producer, s.bookmark.Sequence = producer.Next()
		if err := s.save(); err != nil {
			return err
		}
		if err := s.deliver(sending, producer, b.Message); err != nil {
			return s.unlessKept(ctx, err)
		}
		s.report.Jobs += b.Jobs
		s.report.Failed += b.Failed
	}
	if !log.Follow && ctx.Err() != nil {
		return fmt.Errorf("interrupted after %d jobs of %s", s.report.Jobs, log.Path)
	}
	return s.save()
}

// currentTheta returns the run's θ in JSON, or nil if it has published none.
func (s *logFeed) currentTheta(ctx context.Context, nc *nats.Conn) json.RawMessage {
	const patience = time.Second // for a daemon that is just starting
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for u, err := range (client.Watcher{Name: s.name, Domain: s.access.Domain}).Updates(ctx, nc) {
		if err == nil {
			theta, _ := json.Marshal(u.Theta) // it has come as JSON
			return theta
		}
	}
	return nil
}

func (s *logFeed) deliver(ctx context.Context, producer *client.Producer, message []byte) error {
	if err := s.send(ctx, producer, message, s.report.Jobs == 0); err != nil {
		return fmt.Errorf("after %d jobs, the next did not reach %q: %w", s.report.Jobs, s.name, err)
	}
	s.bookmark.Message = nil
	return nil
}

// unlessKept drops the error of a message that a signal cut off, if the next start will send it.
func (s *logFeed) unlessKept(ctx context.Context, err error) error {
	if s.position == "" {
		return err
	}
	return unlessInterrupted(ctx, err)
}

func (s *logFeed) save() error {
	if s.position == "" || s.bookmark.Producer == "" {
		return nil
	}
	return s.bookmark.Save(s.position)
}
