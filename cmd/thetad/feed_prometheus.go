package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/parallel"
	"github.com/thetad/thetad/internal/live/scrape"
)

// scrapeFeed sends a histogram's summaries to a run.
type scrapeFeed struct {
	*feedCommand
	options  scrape.Options
	producer *client.Producer
	warned   []time.Time // for each URL, when its present problem was last logged
	report   scrapeReport
}

type scrapeReport struct {
	Summaries int64 `json:"summaries"` // that were sent and acknowledged
	Jobs      int64 `json:"jobs"`      // in those
}

// runScrape feeds the run until a signal comes.
func (f *feedCommand) runScrape(ctx context.Context, name string, stdout io.Writer) error {
	options, err := f.scrape.options(f.log)
	if err != nil {
		return err
	}
	nc, producer, err := f.dial(ctx, name)
	if err != nil {
		return err
	}
	defer nc.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	changed := make(chan struct{}, 1)
	go f.followRun(ctx, nc, name, changed)

	s := &scrapeFeed{feedCommand: f, options: options, producer: producer, warned: make([]time.Time, len(options.URLs))}
	err = unlessInterrupted(ctx, s.loop(ctx, changed))
	if err != nil || !f.json {
		return err
	}
	return writeJSON(stdout, s.report)
}

// followRun logs the run's warnings, and signals each change of its θ.
func (f *feedCommand) followRun(ctx context.Context, nc *nats.Conn, name string, changed chan<- struct{}) {
	var last client.Update
	watcher := client.Watcher{Name: name, Domain: f.access.Domain, OnError: func(err error) { f.log.Warn(err.Error()) }}
	for u, err := range watcher.Updates(ctx, nc) {
		if err != nil {
			return // the connection is closed, so scrapes come by the clock alone
		}
		for _, warning := range u.Warnings {
			if !slices.Contains(last.Warnings, warning) {
				f.log.Warn(warning)
			}
		}
		if !maps.Equal(u.Theta, last.Theta) {
			parallel.Offer(changed, struct{}{})
		}
		last = u
	}
}

// loop scrapes at each --every, and also as soon as θ has changed: the daemon has
// no use for a summary whose jobs had two settings.
func (s *scrapeFeed) loop(ctx context.Context, changed <-chan struct{}) error {
	scraper := scrape.New(s.options)
	for first := true; ; first = false {
		due := time.After(s.scrape.every)
		summaries, problems := scraper.Scrape(ctx)
		if ctx.Err() != nil {
			return nil
		}
		// Later on, the service may be in the middle of a release.
		if i := slices.IndexFunc(problems, input.Is); first && i >= 0 {
			return problems[i]
		}
		s.logProblems(problems)
		for _, summary := range summaries {
			if err := s.sendSummary(ctx, summary); err != nil {
				return fmt.Errorf("a summary did not reach the run: %w", err)
			}
		}
		select {
		case <-due:
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}

func (s *scrapeFeed) sendSummary(ctx context.Context, summary scrape.Summary) error {
	message, err := json.Marshal(summary)
	if err != nil {
		return err
	}
	s.log.Debug(string(message))
	if err := s.send(ctx, s.producer, message, s.report.Summaries == 0); err != nil {
		return err
	}
	s.report.Summaries++
	s.report.Jobs += summary.Count
	return nil
}

func (s *scrapeFeed) logProblems(problems []error) {
	for i, problem := range problems {
		switch {
		case problem != nil && time.Since(s.warned[i]) > problemRepeat:
			s.log.Warn(problem.Error())
			s.warned[i] = time.Now()
		case problem == nil && !s.warned[i].IsZero():
			s.log.Info(s.options.URLs[i].Redacted() + " is in order again")
			s.warned[i] = time.Time{}
		}
	}
}
