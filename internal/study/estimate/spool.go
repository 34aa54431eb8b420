package estimate

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/queue"
)

// spoolMemory is how many bytes of jobs are kept in memory before they go to a file.
const spoolMemory = 4 << 20

// A spool keeps the jobs of a log so that they can be read again, from any place
// and by many readers at once. The log may be a pipe, and is slow to parse.
type spool struct {
	stages int
	routed bool
	jobs   int64
	buffer []byte
	file   *os.File // nil while the buffer holds everything
}

// width returns the bytes of one job.
func (s *spool) width() int {
	if s.routed {
		return 8 * (1 + s.stages + 4)
	}
	return 8 * (1 + s.stages)
}

func (s *spool) write(jobs *queue.Jobs) error {
	put := func(xs ...float64) {
		for _, x := range xs {
			s.buffer = binary.LittleEndian.AppendUint64(s.buffer, math.Float64bits(x))
		}
	}
	for i, gap := range jobs.Gap {
		put(gap)
		put(jobs.Work[i*s.stages:][:s.stages]...)
		if s.routed {
			r := jobs.RouteOf(i)
			put(float64(r.Line), float64(r.Station), r.Share, r.Since)
		}
	}
	s.jobs += int64(jobs.Len())
	if len(s.buffer) < spoolMemory {
		return nil
	}
	return s.spill()
}

// finish comes after the last write.
func (s *spool) finish() error {
	if s.file == nil {
		return nil
	}
	return s.spill()
}

func (s *spool) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "thetad-jobs-*"); err == nil {
			_ = os.Remove(s.file.Name()) // so that no kill leaves it behind; where this fails, close removes it
		}
	}
	if err == nil {
		_, err = s.file.Write(s.buffer)
	}
	if err != nil {
		return fmt.Errorf("a long log needs a temporary file: %w: set TMPDIR to a folder with room", err)
	}
	s.buffer = s.buffer[:0]
	return nil
}

func (s *spool) close() error {
	if s.file == nil {
		return nil
	}
	err := s.file.Close()
	if removal := os.Remove(s.file.Name()); !errors.Is(removal, os.ErrNotExist) {
		return errors.Join(err, removal)
	}
	return err
}

// section returns so many jobs, from the given one on.
func (s *spool) section(from, jobs int64) queue.Source {
	var all io.ReaderAt = bytes.NewReader(s.buffer)
	if s.file != nil {
		all = s.file
	}
	width := int64(s.width())
	return &spoolReader{spool: s, from: io.NewSectionReader(all, from*width, jobs*width), left: jobs}
}

type spoolReader struct {
	spool *spool
	from  io.Reader
	left  int64 // jobs not yet in a block
	bytes []byte
	block queue.Jobs
	taken int
}

func (r *spoolReader) Next(limit int) (queue.Jobs, error) {
	if r.taken == r.block.Len() {
		if err := r.read(); err != nil {
			return queue.Jobs{}, err
		}
	}
	from := r.taken
	r.taken += min(limit, r.block.Len()-from)
	return r.block.Slice(from, r.taken), nil
}

func (r *spoolReader) read() error {
	if r.left == 0 {
		return io.EOF
	}
	s, b := r.spool, &r.block
	jobs := int(min(r.left, 1024))
	r.bytes = numeric.Resize(r.bytes, jobs*s.width())
	if _, err := io.ReadFull(r.from, r.bytes); err != nil {
		return fmt.Errorf("reading back the jobs: %v", err) //nolint:errorlint // an EOF here must not pass for the end of the log
	}
	rest := r.bytes
	get := func() float64 {
		x := math.Float64frombits(binary.LittleEndian.Uint64(rest))
		rest = rest[8:]
		return x
	}
	b.Clear()
	for range jobs {
		b.Gap = append(b.Gap, get())
		for range s.stages {
			b.Work = append(b.Work, get())
		}
		if s.routed {
			b.Route = append(b.Route, queue.Route{Line: int(get()), Station: int(get()), Share: get(), Since: get()})
		}
	}
	r.left, r.taken = r.left-int64(jobs), 0
	return nil
}
