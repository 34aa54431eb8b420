package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/compare"
	"github.com/thetad/thetad/internal/input"
)

// A comparisonFile is a form of the result that a flag can ask for.
type comparisonFile struct {
	flag, path string // no path: not asked for
	write      printer
}

type comparisonFiles []*comparisonFile

// A printer writes a result in one form.
type printer = func(io.Writer, *compare.Result) error

// printer returns the form that standard output takes: that of the file which is
// named "-", or else the usual one.
func (files comparisonFiles) printer(json bool) (printer, error) {
	var chosen *comparisonFile
	for _, f := range files {
		if !f.standard() {
			continue
		}
		if json || chosen != nil {
			return nil, input.Errorf(f.flag, "standard output is taken by another flag: name a file")
		}
		chosen = f
	}
	switch {
	case chosen != nil:
		return chosen.write, nil
	case json:
		return writeJSON[*compare.Result], nil
	}
	return func(w io.Writer, r *compare.Result) error {
		_, err := io.WriteString(w, r.String())
		return err
	}, nil
}

func (f *comparisonFile) standard() bool { return f.path == "-" || f.path == "/dev/stdout" }

func (f *comparisonFile) named() bool { return f.path != "" && !f.standard() }

// check tries the files before the first run, so that no result is lost to a bad
// path. It leaves them as it finds them.
func (files comparisonFiles) check(plan *compare.Plan) error {
	for i, f := range files {
		if !f.named() {
			continue
		}
		if slices.ContainsFunc(plan.Variants, func(c *config.Config) bool { return sameFile(f.path, c.File) || sameFile(f.path, c.Trace.File) }) {
			return input.Errorf(f.flag, "%s is an input of this comparison: name another file", f.path)
		}
		if j := slices.IndexFunc(files[:i], func(other *comparisonFile) bool { return sameFile(f.path, other.path) }); j >= 0 {
			return input.Errorf(f.flag, "%s is the file of %s too: name another", f.path, files[j].flag)
		}
		info, missing := os.Lstat(f.path)
		if missing == nil && info.Mode()&fs.ModeNamedPipe != 0 {
			continue // its reader would take a trial for the end
		}
		file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE, 0o666)
		if err != nil {
			return input.Errorf(f.flag, "%w: name a file that can be written", err)
		}
		file.Close()
		if errors.Is(missing, fs.ErrNotExist) {
			defer os.Remove(f.path)
		}
	}
	return nil
}

func (files comparisonFiles) write(r *compare.Result) (errs error) {
	for _, f := range files {
		if !f.named() {
			continue
		}
		var content bytes.Buffer
		err := f.write(&content, r)
		if err == nil {
			err = os.WriteFile(f.path, content.Bytes(), 0o666)
		}
		if err != nil {
			errs = errors.Join(errs, fmt.Errorf("%s: %w", f.flag, err))
		}
	}
	return errs
}
