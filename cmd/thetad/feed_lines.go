package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
)

const (
	batchBytes = 256 << 10
	batchLines = 10_000
	// headerRoom is what the headers take of a message's limit.
	headerRoom = 256
)

// batch is one message, made of consecutive lines.
type batch struct {
	message     []byte
	line, lines int64  // the number of the first, and how many
	fault       string // what is wrong with its only line
	err         error  // of reading; there is then no message
}

// batches reads ahead in a goroutine, so that ctx ends it also while r blocks.
func batches(ctx context.Context, r io.Reader, maxPayload int64) iter.Seq[batch] {
	return func(yield func(batch) bool) {
		limit := int(min(maxPayload, 1<<20)) - headerRoom
		ready, quit := make(chan batch, 1), make(chan struct{})
		defer close(quit)
		go func() {
			defer close(ready)
			(&batcher{in: bufio.NewReaderSize(r, limit), limit: limit, out: ready, quit: quit}).read()
		}()
		for {
			select {
			case b, ok := <-ready:
				if !ok || !yield(b) {
					return
				}
			case <-ctx.Done():
				if len(ready) > 0 {
					yield(<-ready)
				}
				return
			}
		}
	}
}

type batcher struct {
	in    *bufio.Reader
	limit int // of a line
	out   chan<- batch
	quit  <-chan struct{}
	open  batch
}

func (b *batcher) read() {
	for number, err := int64(1), error(nil); err == nil; number++ {
		// What has been read is sent before a read that may block.
		if waiting, _ := b.in.Peek(b.in.Buffered()); bytes.IndexByte(waiting, '\n') < 0 && !b.flush() {
			return
		}
		var line []byte
		line, err = b.in.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			stub := bytes.Clone(line[:min(len(line), 64)])
			for errors.Is(err, bufio.ErrBufferFull) {
				_, err = b.in.ReadSlice('\n')
			}
			fault := fmt.Sprintf("the line is longer than %d bytes: put each job on a line of its own", b.limit)
			b.alone(batch{message: fmt.Appendf(nil, "%q", stub), line: number, fault: fault})
		} else {
			b.add(bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff"))), number)
		}
		if err != nil && !errors.Is(err, io.EOF) {
			b.alone(batch{err: err})
		}
	}
	b.flush()
}

func (b *batcher) add(line []byte, number int64) {
	switch {
	case len(line) == 0:
	case !json.Valid(line) || line[0] != '{' && line[0] != '[':
		// Alone, so that its brackets cannot swallow the jobs after it.
		b.alone(batch{message: bytes.Clone(line), line: number, fault: faultOf(line)})
	case line[0] == '[' || len(line)+2 > b.limit:
		b.alone(batch{message: bytes.Clone(line), line: number})
	default:
		if len(b.open.message)+len(line)+2 > min(batchBytes, b.limit) || b.open.lines == batchLines {
			b.flush()
		}
		b.open.lines++
		if b.open.lines == 1 {
			b.open.line, b.open.message = number, []byte{'['}
		}
		b.open.message = append(append(b.open.message, line...), ',')
	}
}

func faultOf(line []byte) string {
	switch {
	case bytes.IndexByte(line, 0) >= 0:
		return "the line has zero bytes, as UTF-16 does: convert the input to UTF-8"
	case bytes.Contains(line, []byte("}\r{")):
		return "the jobs are parted by CR alone: end each line with LF or CRLF"
	}
	return fmt.Sprintf("%.60q is not a job in JSON: write one object a line", line)
}

func (b *batcher) alone(one batch) {
	b.flush()
	one.lines = 1
	b.hand(one)
}

// flush closes the open batch, and reports whether anyone still listens.
func (b *batcher) flush() bool {
	full := b.open
	b.open = batch{}
	if full.lines == 0 {
		return true
	}
	full.message[len(full.message)-1] = ']'
	return b.hand(full)
}

func (b *batcher) hand(full batch) bool {
	select {
	case b.out <- full:
		return true
	case <-b.quit:
		return false
	}
}
