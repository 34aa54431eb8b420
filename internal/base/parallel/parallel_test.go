package parallel_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/thetad/thetad/internal/base/parallel"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestResultsComeInOrder(t *testing.T) {
	for _, n := range []int{0, 1, 7, 10_000} {
		next := 0
		err := parallel.Ordered(t.Context(), n, func(_ context.Context, i int) (int, error) { return i * i, nil }, func(i, square int) error {
			if i != next || square != i*i {
				t.Fatalf("took result %d = %d, want result %d", i, square, next)
			}
			next++
			return nil
		})
		if err != nil || next != n {
			t.Errorf("took %d of %d results: %v", next, n, err)
		}
	}
}

func TestAnErrorStopsTheWork(t *testing.T) {
	var begun atomic.Int64
	enough := errors.New("enough")
	err := parallel.Ordered(t.Context(), 1_000_000,
		func(context.Context, int) (int64, error) { return begun.Add(1), nil },
		func(int, int64) error { return enough })
	if !errors.Is(err, enough) || begun.Load() > 100_000 {
		t.Errorf("got %v after %d pieces of work", err, begun.Load())
	}
}

func TestWorkCutShortIsNotTaken(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err := parallel.Ordered(ctx, 100, func(ctx context.Context, i int) (bool, error) {
		if i == 10 {
			cancel()
		}
		return ctx.Err() != nil, nil
	}, func(i int, cut bool) error {
		if cut {
			t.Errorf("took result %d, which was cut short", i)
		}
		return nil
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want the context's error", err)
	}
}

func TestTheEarliestErrorOfTheWorkIsReturned(t *testing.T) {
	taken := 0
	err := parallel.Ordered(t.Context(), 100, func(_ context.Context, i int) (int, error) {
		if i >= 7 {
			return 0, fmt.Errorf("piece %d", i)
		}
		return i, nil
	}, func(int, int) error { taken++; return nil })
	if err == nil || err.Error() != "piece 7" || taken != 7 {
		t.Errorf("got %v after %d results", err, taken)
	}
}
