package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/internal/tuner"
)

// trajectoryVersion is the format of the file, and stands in its column v.
const trajectoryVersion = "1"

// trajectory is a CSV file with a row for each iteration. A nil one is turned off.
type trajectory struct {
	file   *os.File // nil once it is closed
	rows   *csv.Writer
	header []string // until it is written
	row    []string
	prompt bool // whether someone may be following the file
}

// openTrajectory leaves what the file holds until there is something to replace it.
func openTrajectory(path string, c *config.Config) (*trajectory, error) {
	if path == "" {
		return nil, nil
	}
	out := output{"--trajectory", path}
	if err := checkOutputs([]*config.Config{c}, out); err != nil {
		return nil, err
	}
	file, err := out.open(os.O_APPEND)
	if err != nil {
		return nil, err
	}
	header := []string{"n", "jobs"}
	for _, prefix := range []string{"theta.", "recommended.", "low.", "high.", "gradient."} {
		for _, name := range c.Names() {
			header = append(header, present.Cell(prefix+name))
		}
	}
	header = append(header, "measure", "objective", "mean_objective", "arrival_rate", "v")
	live := c.Source == config.SourceLive
	if live && beginsWith(path, header) {
		header = nil // the run resumes, and so does its file
	}
	return &trajectory{file: file, rows: csv.NewWriter(file), header: header, prompt: live || c.Pace > 0}, nil
}

func beginsWith(path string, header []string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	first, err := csv.NewReader(file).Read()
	return err == nil && slices.Equal(first, header)
}

// write leaves its errors to close.
func (t *trajectory) write(s tuner.Status) {
	t.begin()
	t.row = append(t.row[:0], strconv.FormatInt(s.N, 10), strconv.FormatInt(s.Jobs, 10))
	t.add(s.Theta...)
	t.add(s.Recommended...)
	for end := range 2 {
		for p := range s.Theta {
			if s.Interval == nil {
				t.row = append(t.row, "")
			} else {
				t.add(s.Interval[p][end])
			}
		}
	}
	t.add(s.Gradient...)
	t.add(s.Measure, s.Objective, s.MeanObjective, s.ArrivalRate)
	t.row = append(t.row, trajectoryVersion)
	_ = t.rows.Write(t.row)
	if t.prompt {
		t.rows.Flush()
	}
}

func (t *trajectory) add(values ...float64) {
	for _, x := range values {
		t.row = append(t.row, strconv.FormatFloat(x, 'g', -1, 64))
	}
}

// begin replaces what the file holds with the header, unless that is done.
func (t *trajectory) begin() {
	if t.header != nil {
		_ = t.file.Truncate(0) // a pipe cannot be, and need not
		_ = t.rows.Write(t.header)
		t.header = nil
	}
}

func (t *trajectory) close() error {
	if t == nil || t.file == nil {
		return nil
	}
	if info, err := t.file.Stat(); err == nil && info.Size() == 0 {
		t.begin()
	}
	t.rows.Flush()
	err := errors.Join(t.rows.Error(), t.file.Close())
	t.file = nil
	if err != nil {
		return fmt.Errorf("writing the trajectory: %w", err)
	}
	return nil
}
