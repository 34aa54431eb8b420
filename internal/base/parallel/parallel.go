// Package parallel spreads numbered work over the cores, so that the outcome does
// not depend on how many there are.
package parallel

import (
	"context"
	"runtime"
	"sync"
)

// ahead is how many results a core may have waiting for an earlier, slower one.
const ahead = 64

// Ordered calls work for each i from 0 to n−1, on all cores, and hands each result
// to take, in order and on the caller's goroutine.
//
// It stops at take's first error or when ctx ends, and returns that error once no
// work is running. A result that the end of ctx may have cut short is never taken.
func Ordered[T any](ctx context.Context, n int, work func(ctx context.Context, i int) T, take func(i int, result T) error) error {
	cores := max(min(runtime.GOMAXPROCS(0), n), 1)
	slots := make([]chan T, min(cores*ahead, max(n, 1)))
	todo := make(chan int, len(slots))
	for i := range slots {
		slots[i] = make(chan T, 1)
		if i < n {
			todo <- i
		}
	}

	var workers sync.WaitGroup
	ctx, cancel := context.WithCancel(ctx)
	defer workers.Wait()
	defer close(todo)
	defer cancel()
	for range cores {
		workers.Go(func() {
			for i := range todo {
				if ctx.Err() != nil {
					return
				}
				slots[i%len(slots)] <- work(ctx, i)
			}
		})
	}

	for i := range n {
		var result T
		select {
		case result = <-slots[i%len(slots)]:
		case <-ctx.Done():
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if next := i + len(slots); next < n {
			todo <- next
		}
		if err := take(i, result); err != nil {
			return err
		}
	}
	return nil
}
