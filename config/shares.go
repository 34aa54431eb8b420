package config

import (
	"math"
	"slices"

	"github.com/thetad/thetad/config/internal/document"
	"github.com/thetad/thetad/config/internal/formula"
	"github.com/thetad/thetad/queue"
)

// readShares reads the stations' admit. Those without one split what is left.
func (r *reader) readShares(tables []document.Value) {
	if r.Model.Layout != queue.Parallel {
		for _, table := range tables {
			admit := table.Get("admit")
			if admit.IsSet() && !r.root.Find("queue.layout").IsSet() {
				admit.Failf(`only stations in parallel have a share of arrivals: set queue.layout = "parallel", or use queue.admit`)
			}
			r.ignored(admit, true, "in series, every job visits every station")
		}
		return
	}
	var given []*formula.Formula
	for i, table := range tables {
		if share := r.ofTheta(table.Get("admit"), nil, aShare); share != nil {
			r.formulas.stations[i].share, given = share, append(given, share)
		}
	}
	rest := formula.Remainder(given, len(r.Model.Stations)-len(given))
	for i := range r.formulas.stations {
		s := &r.formulas.stations[i]
		if s.share == nil {
			s.share = rest
		}
		compiled := s.share.Func()
		r.Model.Stations[i].Share = func(theta, grad []float64) float64 {
			return max(compiled(theta, grad), 0) // 1 - a - b may round to below 0
		}
	}
}

// checkShares requires that the shares sum to 1 all over the region.
func (r *reader) checkShares() {
	if r.Model.Layout != queue.Parallel {
		return
	}
	list := r.root.Find("queue.station")
	var given []*formula.Formula
	for i, table := range list.List() {
		if table.Get("admit").IsSet() {
			given = append(given, r.formulas.stations[i].share)
		}
	}
	rest, someTakeRest := formula.Remainder(given, 1), len(given) < len(r.Model.Stations)
	compiled := rest.Func()
	for _, theta := range r.probesFor(compiled) {
		left, at := compiled(theta, nil), ""
		if used := rest.Variables(); len(used) > 0 {
			at = " at " + r.point(theta, used)
		}
		switch {
		case someTakeRest && left < -shareRounding:
			list.Failf("the given shares sum to %.9g%s, and leave less than nothing for the stations without admit: "+
				"narrow the bounds, or add an [[optimizer.constraint]] with at_most = 1", 1-left, at)
			return
		case !someTakeRest && math.Abs(left) > shareRounding:
			list.Failf("the shares sum to %.9g%s, not to 1: add an [[optimizer.constraint]] with equals = 1, "+
				`or give one station what is left, as in admit = "1 - a - b"`, 1-left, at)
			return
		}
	}
	idle := func(s stationFormulas) bool {
		x, constant := s.share.Constant()
		return constant && x <= shareRounding
	}
	if i := slices.IndexFunc(r.formulas.stations, idle); i >= 0 {
		list.List()[i].Failf("this station never gets a job: give it a share above 0, or remove it")
	}
}
