package client

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// complaintInterval spaces the calls of OnError, so that a service may log each.
const complaintInterval = 5 * time.Second

// A trouble is a kind of error. One kind never crowds out another.
type trouble int

const (
	connecting trouble = iota
	fetching
	sending
	dropping
	rejecting
	troubles // how many kinds there are
)

// complaints holds the latest error of each kind, until OnError may be called again.
type complaints struct {
	mu      sync.Mutex
	untold  [troubles]error
	pending chan struct{}
}

func (c *complaints) add(kind trouble, err error) {
	c.mu.Lock()
	c.untold[kind] = err
	c.mu.Unlock()
	signal(c.pending)
}

// tell passes the complaints on until ctx ends.
func (c *complaints) tell(ctx context.Context, onError func(error)) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.pending:
		}
		c.mu.Lock()
		err := errors.Join(c.untold[:]...)
		clear(c.untold[:])
		c.mu.Unlock()
		if err != nil && ctx.Err() == nil {
			onError(fmt.Errorf("thetad: %w", err))
			sleep(ctx, complaintInterval)
		}
	}
}

// signal wakes whoever waits on a channel with room for one, and never blocks.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// sleep waits for d, and reports whether ctx has lasted that long.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
