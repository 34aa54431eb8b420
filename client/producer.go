package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// requestTimeout bounds one attempt at a request.
const requestTimeout = 2 * time.Second

// Producer sends job messages so that each counts exactly once. It is not safe
// for concurrent use.
type Producer struct {
	// OnRetry, if set, is told why a message is about to be sent again.
	OnRetry func(error)

	js          jetstream.JetStream
	subject, id string
	sequence    uint64
}

// NewProducer returns a producer for the named run.
func NewProducer(nc *nats.Conn, name string) (*Producer, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, err
	}
	return &Producer{js: js, subject: JobsSubject(name), id: rand.Text()}, nil
}

// Send publishes one job in JSON, or an array of them, and returns once the
// server has stored it. It tries until then, or until ctx ends.
func (p *Producer) Send(ctx context.Context, jobs []byte) error {
	p.sequence++
	msg := nats.NewMsg(p.subject)
	msg.Data = jobs
	msg.Header.Set(ProducerHeader, p.id)
	msg.Header.Set(SequenceHeader, strconv.FormatUint(p.sequence, 10))
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		err := p.try(ctx, msg)
		if err == nil || final(err) {
			return err
		}
		if p.OnRetry != nil && ctx.Err() == nil {
			p.OnRetry(err)
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w, after: %w", context.Cause(ctx), err)
		case <-time.After(pause):
		}
	}
}

func (p *Producer) try(ctx context.Context, msg *nats.Msg) error {
	// Copies that piled up in the connection's buffer would only be ignored later.
	if nc := p.js.Conn(); !nc.IsConnected() && !nc.IsClosed() {
		return nats.ErrDisconnected
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	_, err := p.js.PublishMsg(ctx, msg, jetstream.WithRetryAttempts(0))
	return err
}

// final reports whether sending the same message again is of no use.
func final(err error) bool {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode == jetstream.JSErrCodeStreamMessageExceedsMaximum
	}
	return errors.Is(err, nats.ErrMaxPayload) || errors.Is(err, nats.ErrConnectionClosed)
}
