package compare

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/thetad/thetad/config"
)

// settleTraces reads each trace through, so that a bad one is refused before any
// run. Each variant's budget becomes the jobs found, as a log may still be growing.
func (p *Plan) settleTraces(ctx context.Context) error {
	given, readable := slices.Clone(p.Variants), map[string]string{}
	for i, c := range given {
		if c.Source != config.SourceTrace {
			continue
		}
		settled := *c
		p.Variants[i] = &settled
		if same := slices.IndexFunc(given[:i], func(other *config.Config) bool {
			return other.Budget == c.Budget && reflect.DeepEqual(other.Trace, c.Trace) && sameShape(other, c, "queue.")
		}); same >= 0 {
			settled.Trace, settled.Budget = p.Variants[same].Trace, p.Variants[same].Budget
			continue
		}

		file := c.Trace.File
		if readable[file] == "" {
			path, err := p.rereadable(ctx, file)
			if err != nil {
				return err
			}
			readable[file] = path
		}
		settled.Trace.File = readable[file]
		if file == "-" {
			file = "standard input"
		}
		rename := strings.NewReplacer(settled.Trace.File, file).Replace
		jobs, warnings, err := countJobs(ctx, &settled)
		if err != nil {
			return renamed{err, rename}
		}
		settled.Budget = jobs
		for _, warning := range warnings {
			p.Warn(rename(warning))
		}
	}
	return nil
}

// renamed is an error that names a trace as the user did, and not by its copy.
type renamed struct {
	error
	rename func(string) string
}

func (r renamed) Error() string { return r.rename(r.error.Error()) }
func (r renamed) Unwrap() error { return r.error }

// rereadable returns the path of a file that every run can read: of a temporary
// copy, if the trace is standard input or another pipe.
func (p *Plan) rereadable(ctx context.Context, path string) (string, error) {
	if info, err := os.Stat(path); path != "-" && (err != nil || info.Mode()&(os.ModeNamedPipe|os.ModeSocket) == 0) {
		return path, nil
	}
	file, err := os.CreateTemp("", "thetad-trace-")
	if err != nil {
		return "", fmt.Errorf("a trace from a pipe needs a temporary copy: %w", err)
	}
	p.copies = append(p.copies, file.Name())

	copied := make(chan error, 1)
	go func() { copied <- errors.Join(drain(file, path), file.Close()) }() // a read of a pipe cannot be cancelled
	select {
	case err = <-copied:
	case <-ctx.Done():
		err = ctx.Err()
	}
	return file.Name(), err
}

func drain(to io.Writer, path string) (err error) {
	from := os.Stdin
	if path != "-" {
		if from, err = os.Open(path); err != nil {
			return err
		}
		defer from.Close()
	}
	_, err = io.Copy(to, from)
	return err
}

func (p *Plan) removeCopies() {
	for _, path := range p.copies {
		os.Remove(path)
	}
}

func countJobs(ctx context.Context, c *config.Config) (jobs int64, warnings []string, err error) {
	source, err := c.Open(0)
	if err != nil {
		return 0, nil, err
	}
	defer source.Close()
	for ctx.Err() == nil {
		block, err := source.Next(math.MaxInt)
		if errors.Is(err, io.EOF) {
			return jobs, source.Warnings(), nil
		}
		if err != nil {
			return 0, nil, err
		}
		jobs += int64(block.Len())
	}
	return 0, nil, ctx.Err()
}
