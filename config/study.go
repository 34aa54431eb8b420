package config

import (
	"math"

	"github.com/thetad/thetad/config/internal/document"
	"github.com/thetad/thetad/queue"
)

var studyKeys = []string{
	"compare.runs optimum",
	"estimate.replications horizon scheme repeats truth",
	"whatif.method points regenerative servers station",
}

const (
	maxRuns   = 10_000_000 // of a comparison, and repeats of an estimate
	maxPoints = 10_000
)

func (r *reader) readStudies() {
	compare, estimate := r.root.Get("compare"), r.root.Get("estimate")
	r.Compare = Compare{
		Runs:    document.Int(compare.Get("runs"), 100, 1, maxRuns),
		Optimum: r.vector(compare.Get("optimum")),
	}
	r.Estimate = Estimate{
		Replications: document.Int[int64](estimate.Get("replications"), 0, 1, math.MaxInt64),
		Horizon:      scalar(r.sequence(estimate.Get("horizon"), "n", positive)),
		Scheme:       document.Choice(estimate.Get("scheme"), SchemeEqual, SchemeEqual, SchemeGrowing, SchemeBatches),
		Repeats:      document.Int(estimate.Get("repeats"), 0, 1, maxRuns),
		Truth:        r.vector(estimate.Get("truth")),
	}
	r.readWhatIf(r.root.Get("whatif"))
}

func (r *reader) readWhatIf(table document.Value) {
	w := &r.WhatIf
	w.Method = document.Choice(table.Get("method"), "", "ipa-lr", "sf-lr", "replay")
	w.Points = document.Int(table.Get("points"), 0, 2, maxPoints)
	w.Regenerative = table.Get("regenerative").Bool(false)
	for _, v := range table.Get("servers").List() {
		w.Servers = append(w.Servers, document.Int(v, 1, 1, queue.MaxServers))
	}
	station := table.Get("station")
	if station.IsSet() {
		w.Station = r.station(station, station.Text(""))
	} else if len(w.Servers) > 0 && len(r.Model.Stations) > 1 {
		station.Failf("whatif.servers must say whose pool it sizes: add station = %q, or another", r.Model.Stations[0].Name)
	}
}

// vector reads a number for every parameter. It returns nil if v is not set.
func (r *reader) vector(v document.Value) []float64 {
	if !v.IsSet() {
		return nil
	}
	var vector []float64
	for p, component := range r.byParameter(v) {
		if !component.IsSet() {
			v.Failf("%s is missing: give a value for every parameter", r.Parameters[p].Name)
		}
		vector = append(vector, component.Float(0))
	}
	return vector
}
