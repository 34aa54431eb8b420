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

// A comparisonFile is opened before the first run, so that no result is lost to a
// bad path, and keeps what it holds until there is a result.
type comparisonFile struct {
	flag, path string // no path: not asked for
	write      printer

	file  *os.File
	empty bool // made here, and not yet written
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

func (files comparisonFiles) open(plan *compare.Plan) error {
	for i, f := range files {
		if f.path == "" || f.standard() {
			continue
		}
		if slices.ContainsFunc(plan.Variants, func(c *config.Config) bool { return sameFile(f.path, c.File) || sameFile(f.path, c.Trace.File) }) {
			return input.Errorf(f.flag, "%s is an input of this comparison: name another file", f.path)
		}
		if j := slices.IndexFunc(files[:i], func(other *comparisonFile) bool { return sameFile(f.path, other.path) }); j >= 0 {
			return input.Errorf(f.flag, "%s is the file of %s too: name another", f.path, files[j].flag)
		}
		_, missing := os.Lstat(f.path)
		file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
		if err != nil {
			return input.Errorf(f.flag, "%w: name a file that can be written", err)
		}
		f.file, f.empty = file, errors.Is(missing, fs.ErrNotExist)
	}
	return nil
}

func (files comparisonFiles) write(r *compare.Result) (err error) {
	for _, f := range files {
		if f.file == nil {
			continue
		}
		if problem := f.replace(r); problem != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", f.flag, problem))
		}
	}
	return err
}

func (f *comparisonFile) replace(r *compare.Result) error {
	var content bytes.Buffer
	if err := f.write(&content, r); err != nil {
		return err
	}
	if info, err := f.file.Stat(); err == nil && info.Mode().IsRegular() {
		if err := os.Truncate(f.path, 0); err != nil {
			return err
		}
	}
	f.empty = false
	_, err := content.WriteTo(f.file)
	return errors.Join(err, f.file.Close())
}

func (files comparisonFiles) close() {
	for _, f := range files {
		if f.file != nil {
			f.file.Close()
		}
		if f.empty {
			os.Remove(f.path)
		}
	}
}
