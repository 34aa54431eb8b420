package config

import (
	"slices"
	"strconv"
	"strings"

	"github.com/thetad/thetad/config/internal/document"
	"github.com/thetad/thetad/config/internal/formula"
	"github.com/thetad/thetad/internal/base/present"
	"github.com/thetad/thetad/queue"
)

var queueKeys = []string{
	"queue.source scale overhead admit servers replicas load pace layout",
	"queue.arrivals.law mean scv",
	"queue.work.law mean scv",
	"queue.station[].name scale overhead admit servers",
	"queue.station[].work.law mean scv",
}

func (r *reader) readSource() {
	table := r.root.Get("queue")
	source, load, pace := table.Get("source"), table.Get("load"), table.Get("pace")
	r.Source = document.Choice(source, SourceSimulated, SourceSimulated, SourceTrace, SourceLive)
	r.Traffic.Arrivals = r.readLaw(table.Get("arrivals"))

	r.Pace = pace.Float(0)
	if r.Pace < 0 {
		pace.Failf("%g is negative: give jobs a second, or 0 for flat out", r.Pace)
	}
	r.ignored(pace, r.Pace > 0 && r.Source == SourceLive, "live jobs come at their own pace")

	replicas := table.Get("replicas")
	r.Traffic.Replicas = document.Int(replicas, 1, 1, queue.MaxLines)
	r.ignored(replicas, r.Traffic.Replicas > 1 && r.Source != SourceSimulated, "observed jobs name their replica in instance")

	r.formulas.load = r.formula(load, formula.Number(1), "t")
	switch {
	case r.formulas.load.Is(1) || r.failed():
	case r.Source == SourceSimulated:
		r.probeLoad(load)
		r.Traffic.Load = r.formulas.load.Scalar()
	default:
		r.ignored(load, true, "only a simulated source has a load")
	}

	for _, v := range r.root.Get("theta").Fields() {
		if r.Source == SourceLive && !v.Get("start").IsSet() {
			v.Failf("a live run needs a start: add start = the value that the service has now")
		}
		for _, rail := range []string{"max_rise", "max_fall", "resolution"} {
			used := r.Source == SourceLive || r.Experiment && rail == "resolution"
			r.ignored(v.Get(rail), !used, "only a live run has guard rails")
		}
	}
}

func (r *reader) readLaw(table document.Value) queue.Law {
	name, mean := table.Get("law"), table.Get("mean")
	kind := document.Choice(name, queue.Exponential, queue.Kinds()...)
	if fixed := kind == queue.Exponential || kind == queue.Deterministic; fixed && name.Overrides(table.Get("scv")) {
		table.Remove("scv") // it was the overridden law's
	}
	law, err := queue.NewLaw(kind, mean.Positive(1), table.Get("scv").Float(kind.DefaultSCV()))
	if err != nil {
		table.Failf("%v", err)
	}
	r.ignored(mean, r.Source != SourceSimulated && law.Mean() != 1, "the mean is taken from the jobs")
	return law
}

func (r *reader) readQueue() {
	table := r.root.Get("queue")
	r.Model = &queue.Model{Parameters: len(r.Parameters)}
	if r.modelFree() {
		r.skipModel(table)
		return
	}
	if document.Choice(table.Get("layout"), "series", "series", "parallel") == "parallel" {
		r.Model.Layout = queue.Parallel
	}
	r.formulas.admit = r.ofTheta(table.Get("admit"), formula.Number(1), positive)
	r.Model.Admit = compile(r.formulas.admit, 1)

	list := table.Get("station")
	tables := list.List()
	if len(tables) > queue.MaxStations {
		list.Failf("there are %d stations, and the limit is %d: merge some", len(tables), queue.MaxStations)
		return
	}
	shared := r.readStation(table, r.defaultStation(tables))
	if len(tables) == 0 {
		r.addStation("", shared)
	}
	for i, v := range tables {
		r.addStation(r.readStationName(v.Get("name"), i), r.readStation(v, shared))
	}
	r.readShares(tables)
	if lines := r.Traffic.Replicas * len(tables); r.routes() && lines > queue.MaxLines {
		table.Get("replicas").Failf("with %d stations in parallel that makes %d queues, and the limit is %d: use fewer replicas",
			len(tables), lines, queue.MaxLines)
	}

	if kind := r.Traffic.Arrivals.Kind(); kind != queue.Exponential && (r.Model.Admit != nil || r.routes()) {
		r.warnf(table.Get("arrivals"), "admit stretches the gaps between arrivals, which is the same as turning jobs away "+
			"only if they are exponential, and these are %s: read admit as a rate", kind)
	}
}

// routes reports whether jobs are shared out among stations.
func (c *Config) routes() bool { return c.Model.Layout == queue.Parallel && len(c.Model.Stations) > 1 }

// station is what [queue] or a [[queue.station]] says of a pool of servers.
type station struct {
	stationFormulas
	servers int
	work    queue.Law
}

func (r *reader) defaultStation(tables []document.Value) station {
	s := station{stationFormulas{scale: formula.Number(1), overhead: formula.Number(0)}, 1, r.readLaw(r.root.Find("queue.work"))}
	given := r.root.Find("queue.scale").IsSet() || len(tables) == 1 && tables[0].Get("scale").IsSet()
	if !given && len(tables) <= 1 && len(r.Parameters) == 1 && !r.formulas.admit.Uses(0) {
		s.scale = formula.Variable(r.Parameters[0].Name)
	}
	return s
}

// readStation returns s with the keys of a table laid over it.
func (r *reader) readStation(table document.Value, s station) station {
	scaleRule := positive // an observed time is divided by it
	if r.Source == SourceSimulated {
		scaleRule = notNegative
	}
	s.scale = r.ofTheta(table.Get("scale"), s.scale, scaleRule)
	s.overhead = r.ofTheta(table.Get("overhead"), s.overhead, notNegative)

	servers := table.Get("servers")
	if servers.IsText() && slices.Contains(r.Names(), servers.Text("")) {
		servers.Failf("a whole number cannot be a parameter: give a number, and try pool sizes with whatif.servers")
	}
	s.servers = document.Int(servers, s.servers, 1, queue.MaxServers)
	if work := table.Get("work"); work.IsSet() && work.Path() != "queue.work" {
		s.work = r.readLaw(work)
	}
	return s
}

func (r *reader) readStationName(v document.Value, index int) string {
	name := v.Text(strconv.Itoa(index))
	switch {
	case strings.TrimSpace(name) == "":
		v.Failf("the name is empty: give one")
	case slices.Contains(r.stationNames(), name):
		v.Failf("two stations are called %.64q: rename one", name)
	}
	return name
}

func (c *Config) stationNames() []string {
	return present.Each(c.Model.Stations, func(s queue.Station) string { return s.Name })
}

// station returns the index of the station that v names. After a fault it returns 0.
func (r *reader) station(v document.Value, name string) int {
	i := slices.Index(r.stationNames(), name)
	switch {
	case i >= 0:
		return i
	case r.Model.Stations[0].Name == "":
		v.Failf("%.64q is not a station, as the queue has no [[queue.station]]: leave it out", name)
	default:
		v.Failf("%.64q is not a station: %s", name, document.Suggest(name, r.stationNames()))
	}
	return 0
}

func (r *reader) addStation(name string, s station) {
	r.formulas.stations = append(r.formulas.stations, s.stationFormulas)
	r.Traffic.Work = append(r.Traffic.Work, s.work)
	r.Model.Stations = append(r.Model.Stations, queue.Station{
		Name: name, Servers: s.servers, Scale: compile(s.scale, 1), Overhead: compile(s.overhead, 0),
	})
}

// compile returns nil for the constant that nil stands for.
func compile(f *formula.Formula, neutral float64) queue.Func {
	if f.Is(neutral) {
		return nil
	}
	return f.Func()
}

// ofQueue returns the formulas of θ that make the queue.
func (f *formulas) ofQueue() []*formula.Formula {
	all := []*formula.Formula{f.admit}
	for _, s := range f.stations {
		all = append(all, s.scale, s.overhead, s.share)
	}
	return all
}

// anyUses reports whether one of the formulas, which may be nil, holds parameter p.
func anyUses(p int, formulas ...*formula.Formula) bool {
	return slices.ContainsFunc(formulas, func(f *formula.Formula) bool { return f != nil && f.Uses(p) })
}

func (r *reader) checkUse() {
	for p, v := range r.root.Get("theta").Fields() {
		switch {
		case r.modelFree(), anyUses(p, r.formulas.ofQueue()...):
		case anyUses(p, r.formulas.cost):
			r.warnf(v, "only the cost uses this parameter, so the jobs have no say in it: did you mean it for scale, overhead or admit?")
		default:
			v.Failf("nothing uses this parameter: put it in scale, overhead, admit or cost, or remove it")
		}
	}
}
