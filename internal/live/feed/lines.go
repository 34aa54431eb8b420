package feed

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/thetad/thetad/internal/bus"
)

// stubBytes is how much is sent of a line that is too long: enough to know it by in the daemon's log.
const stubBytes = 64

// Lines yields the lines of r, each a job in JSON or an array of jobs, in messages
// that fit a server's maxPayload. It ends with r, after an error, or with ctx.
func Lines(ctx context.Context, r io.Reader, maxPayload int64) iter.Seq2[Batch, error] {
	limit := bus.JobRoom(maxPayload)
	return gather(ctx, min(BatchBytes, limit), func(_ context.Context, put sink) error {
		lines := lineReader{in: bufio.NewReaderSize(r, limit)}
		for {
			b, err := lines.next()
			if len(b.Message) > 0 && !put(b) || errors.Is(err, io.EOF) {
				return nil
			}
			if err != nil {
				return err
			}
		}
	})
}

type lineReader struct {
	in     *bufio.Reader // whose size is the limit of a line
	number int64
	array  []byte
}

// next returns a batch of the next line, which has no message if that is blank.
// The last line comes with the error that ended it.
func (r *lineReader) next() (Batch, error) {
	r.number++
	b := Batch{Jobs: 1, Line: r.number, alone: true}
	line, err := r.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		b.Message = fmt.Appendf(nil, "%q", line[:min(len(line), stubBytes)])
		b.Fault = fmt.Sprintf("the line is longer than %d bytes: put each job on a line of its own", r.in.Size())
		for errors.Is(err, bufio.ErrBufferFull) {
			_, err = r.in.ReadSlice('\n')
		}
		return b, err
	}

	line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff")))
	b.Message = line
	switch {
	case len(line) == 0:
	case !json.Valid(line) || line[0] != '{' && line[0] != '[':
		b.Fault = faultOf(line) // it goes alone, so that its brackets cannot swallow the jobs after it
	case line[0] == '{' && len(line)+len("[]") <= r.in.Size():
		r.array = append(r.array[:0], '[')
		r.array = append(append(r.array, line...), ']')
		b.Message, b.alone = r.array, false
	}
	return b, err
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
