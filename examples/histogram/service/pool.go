//go:build linux

package main

import "sync"

// maxWaiting is the longest queue for a connection, about a second's worth of requests.
const maxWaiting = 200

// A pool hands out connections, first come, first served.
type pool struct {
	mu         sync.Mutex
	size, busy int
	waiting    []chan struct{}
}

// acquire waits for a connection, unless the queue is full.
func (p *pool) acquire() bool {
	p.mu.Lock()
	if len(p.waiting) >= maxWaiting {
		p.mu.Unlock()
		return false
	}
	turn := make(chan struct{})
	p.waiting = append(p.waiting, turn)
	p.admit()
	p.mu.Unlock()
	<-turn
	return true
}

func (p *pool) release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.busy--
	p.admit()
}

func (p *pool) resize(size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.size = size
	p.admit()
}

// admit gives the free connections to those that have waited longest.
func (p *pool) admit() {
	for p.busy < p.size && len(p.waiting) > 0 {
		close(p.waiting[0])
		p.waiting = p.waiting[1:]
		p.busy++
	}
}
