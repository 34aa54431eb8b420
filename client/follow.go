package client

import (
	"context"
	"maps"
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
