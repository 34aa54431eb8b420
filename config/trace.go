package config

import (
	"errors"
	"math"
	"slices"
	"time"
	_ "time/tzdata" // for systems without a database of zones

	"github.com/thetad/thetad/config/internal/document"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/queue/trace"
)

var traceKeys = []string{
	"queue.trace.file arrival start end sojourn work instance station theta",
	"queue.trace.time_unit duration_unit date_order decimal delimiter time_zone reorder max_unreadable",
	"queue.trace.stages.*.work start end",
}

// standardInput is the trace file that stands for it.
const standardInput = "-"

func (r *reader) readTrace() {
	table := r.root.Find("queue.trace")
	if r.Source != SourceTrace {
		r.ignored(table, true, `the source is "`+string(r.Source)+`"; to read the log, set queue.source = "trace"`)
		return
	}
	file := table.Get("file")
	r.Trace.File = file.Text("")
	if r.Trace.File == "" {
		file.Failf(`a trace needs a file: name the log under [queue.trace], or "-" for standard input`)
	} else if r.Trace.File != standardInput {
		r.Trace.File = r.path(file)
	}

	f := &r.Trace.Format
	column := func(key string) string { return table.Get(key).Text("") }
	f.Arrival, f.Start, f.End, f.Sojourn, f.Work = column("arrival"), column("start"), column("end"), column("sojourn"), column("work")
	f.Instance, f.Station = column("instance"), column("station")
	r.readStages(table.Get("stages"))
	readNotation(table, f)

	f.Theta = make([]trace.Setting, len(r.Parameters))
	if err := f.Check(r.Model); err != nil {
		if fault, ok := errors.AsType[*input.Error](err); ok {
			table, err = r.root.Find(fault.Place), fault.Err
		}
		table.Failf("%v", err)
	}
	r.readLoggedTheta(table.Get("theta"))
}

func (r *reader) readStages(table document.Value) {
	if !table.IsSet() {
		return
	}
	stages := make([]trace.Stage, len(r.Model.Stations))
	for _, v := range table.Fields() {
		stages[r.station(v, v.Key())] = trace.Stage{Work: v.Get("work").Text(""), Start: v.Get("start").Text(""), End: v.Get("end").Text("")}
	}
	r.Trace.Format.Stages = stages
}

// readNotation reads the keys that say how the log is written.
func readNotation(table document.Value, f *trace.Format) {
	units := []trace.Unit{trace.Seconds, trace.Milliseconds, trace.Microseconds, trace.Nanoseconds, trace.Days}
	f.TimeUnit = document.Choice(table.Get("time_unit"), "", units...)
	f.DurationUnit = document.Choice(table.Get("duration_unit"), "", units...)
	f.DateOrder = document.Choice(table.Get("date_order"), "", trace.DayFirst, trace.MonthFirst)
	f.Decimal, f.Delimiter = table.Get("decimal").Text(""), table.Get("delimiter").Text("")
	if f.Delimiter == `\t` { // as it comes from --set, or from single quotes
		f.Delimiter = "\t"
	}
	if zone := table.Get("time_zone"); zone.IsSet() {
		var err error
		f.Zone, err = time.LoadLocation(zone.Text(""))
		if err != nil {
			zone.Failf(`%s is not a known time zone: write one such as "Europe/Paris" or "UTC"`, zone.Show())
		}
	}
	f.Reorder = document.Int(table.Get("reorder"), 0, 1, math.MaxInt32)
	if fraction := table.Get("max_unreadable"); fraction.IsSet() {
		f.MaxUnreadable = new(fraction.Float(0))
	}
}

// readLoggedTheta reads the setting under which the log was written.
func (r *reader) readLoggedTheta(table document.Value) {
	settings, theta := r.Trace.Format.Theta, slices.Clone(r.probes[0])
	for p, v := range r.byParameter(table) {
		switch parameter := r.Parameters[p]; {
		case v.IsText():
			settings[p].Column = v.Text("")
			if settings[p].Column == "" {
				v.Failf("the name of the column is empty: give one, or a number")
			}
			continue
		case v.IsSet():
			theta[p] = v.Float(0)
		case parameter.HasStart:
			theta[p] = parameter.Start
		case r.shapesLog(p):
			table.Failf("the log depends on the value that %s had when it was written: add theta = { %[1]s = that value, or its column }, "+
				"or give %[1]s a start", parameter.Name)
		}
		settings[p].Value = theta[p]
	}
	for _, t := range r.Model.At(theta).Stations {
		if !(t.Scale > 0 && t.Stretch > 0) || !numeric.Finite(t.Scale+t.Stretch+t.Overhead) {
			table.Failf("no log can have been written at this setting, where scale is %s and admit is %s: give the one that was in force",
				inWords(t.Scale), inWords(1/t.Stretch))
		}
	}
}

// shapesLog reports whether the log's jobs cannot be had without knowing parameter p.
func (r *reader) shapesLog(p int) bool {
	f := &r.Trace.Format
	for i, s := range r.formulas.stations {
		timed := f.Work == "" && (f.Stages == nil || f.Stages[i].Work == "")
		if timed && anyUses(p, s.scale, s.overhead) || f.Station != "" && anyUses(p, s.share) {
			return true
		}
	}
	return r.formulas.admit.Uses(p)
}
