package client

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"time"
)

// redialPause spaces the attempts to replace a connection that has closed for good.
const redialPause = 100 * time.Millisecond

// follow takes up the run's updates until ctx ends.
func (s *Service) follow(ctx context.Context) {
	watcher := Watcher{
		Name: s.config.Name, Domain: s.config.Domain, skip: true,
		OnError: func(err error) { s.complaints.add(fetching, err) },
	}
	var before *Counts
	for ; ctx.Err() == nil; sleep(ctx, redialPause) {
		nc, err := s.connection(ctx)
		if err != nil {
			s.complaints.add(connecting, err)
			continue
		}
		for u, err := range watcher.Updates(ctx, nc) {
			if err != nil {
				s.complaints.add(connecting, err)
				break
			}
			s.apply(u.Theta)
			if before != nil && u.Rejected > before.Rejected && s.reporting.Load() {
				s.complaints.add(rejecting, rejection(u))
			}
			before = u.Counts
		}
	}
}

func (s *Service) apply(published Theta) {
	theta := maps.Clone(s.config.Theta)
	maps.Copy(theta, published)
	if maps.Equal(theta, s.Theta()) {
		return
	}
	s.theta.Store(&theta)
	if s.config.OnChange != nil {
		s.config.OnChange(theta)
	}
}

// rejection describes the jobs that a run has rejected. An update does not say whose they were.
func rejection(u Update) error {
	cause := "the daemon's log says why"
	for _, warning := range u.Warnings {
		if strings.Contains(warning, "rejected") {
			cause = warning
		}
	}
	return fmt.Errorf("%d jobs rejected so far, from this service or another of the run: %s", u.Rejected, cause)
}
