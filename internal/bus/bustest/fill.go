package bustest

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// FillAccount stores messages in a stream of its own until the account takes not
// one more. The account must have a limit. Calling empty makes the room again.
func FillAccount(t testing.TB, nc *nats.Conn) (empty func()) {
	t.Helper()
	const accountFull = 10002
	js, err := jetstream.New(nc)
	if err != nil {
		t.Fatal(err)
	}
	insist := func(what string, request func(context.Context) error) {
		Eventually(t, what, func() bool {
			ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
			defer cancel()
			return request(ctx) == nil
		})
	}
	var filler jetstream.Stream
	insist("there is a stream to fill", func(ctx context.Context) (err error) {
		filler, err = js.CreateOrUpdateStream(ctx, jetstream.StreamConfig{Name: "filler"})
		return err
	})
	for size := 1 << 19; size > 0; size /= 2 {
		insist("the account is full", func(ctx context.Context) (err error) {
			for err == nil {
				_, err = js.Publish(ctx, "filler", make([]byte, size))
			}
			if api, ok := errors.AsType[*jetstream.APIError](err); ok && api.ErrorCode == accountFull {
				return nil
			}
			return err
		})
	}
	return func() { insist("the account has room", func(ctx context.Context) error { return filler.Purge(ctx) }) }
}
