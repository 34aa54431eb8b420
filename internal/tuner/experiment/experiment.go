package experiment

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/optimizer"
	"github.com/thetad/thetad/queue"
)

// blockJobs is how many jobs are taken together, for the load and for a target.
const blockJobs = 32

// leastChange is the shortest change of the centre that is worth making, in sizes. Under a
// moving load, 0.035 makes a fifth more changes than 0.045, and saves no θ.
const leastChange = 0.04

// A law turns what the jobs showed into steps of the policy.
type law interface {
	// observe takes each block of jobs, whatever trial they belong to, and whether the
	// last change of θ had settled.
	observe(b stretch, settled bool)
	// conclude takes the result of the trial that it last planned, and plans the next.
	conclude(r result) plan
	// hold abandons the present trials, and plans one at the centre.
	hold() plan
	// advice says how θ is to follow the policy meanwhile.
	advice() advice
	// describe adds to the status.
	describe(s *Status)
	// fits reports whether a state that was read into the law is sound.
	fits() bool
}

// advice is a law's say in how θ follows the policy.
type advice struct {
	score float64 // by how many standard errors the load must have changed, to be followed at once
	fall  float64 // the seconds in which it falls most of the way to a lower estimate
	band  float64 // the least change of the centre that is worth making, in sizes

	// faster is the direction to less delay, or nil. The setting lies extra sizes that way.
	faster []float64
	extra  float64
	// excused says that a target which the meter finds missed need not keep θ from getting slower.
	excused bool
}

// Experiment is one run. Its state survives [encoding/json] between any two jobs
// or summaries, into an Experiment with the same parameters and measure.
type Experiment struct {
	course
	runner
	law law

	partial observed.Tally // of a summary whose last bucket is yet to come
	ended   bool
	harmed  []float64
	costAt  []float64 // the θ of the latest job,
	jobCost float64   // and the cost there
}

// runner is the trial and the block in hand.
type runner struct {
	Trial   trial          `json:"trial"`
	Reached []float64      `json:"reached"` // the last setting of this trial that jobs have had
	Block   block          `json:"block"`
	Clock   observed.Clock `json:"clock"`
}

// New returns the given run of a problem, before its first job. It reads the meter, and adds nothing to it.
func New(p *problem.Problem, run uint64, meter *observed.Meter) (*Experiment, error) {
	e := &Experiment{course: course{space: space{p, p.Optimizer.Region}, seed: queue.NewStream(p.Seed, run, "order").Uint64(), meter: meter}}
	start := p.Grid().Fit(p.Start(run))
	e.Policy = policy{Theta: start, Power: e.firstPowers(start)}
	if p.Optimizer.Step != nil {
		var err error
		if e.written, err = optimizer.New(start, p.Optimizer); err != nil {
			return nil, err
		}
	}
	e.restart()
	return e, nil
}

// firstPowers takes for a capacity each parameter of which more costs more.
func (e *Experiment) firstPowers(theta []float64) []float64 {
	powers := make([]float64, len(theta))
	for p, dearer := range e.costSlope(theta) {
		shared := slices.ContainsFunc(e.region.Constraints, func(c optimizer.Constraint) bool { return c.Equal && slices.Contains(c.Sum, p) })
		switch {
		case e.Parameters[p].HasFollow:
			powers[p] = e.Parameters[p].Follow
		case dearer > 0 && e.Parameters[p].Min >= 0 && !shared && e.Optimizer.Step == nil:
			powers[p] = firstPower - 0.1*numeric.Indicator(!e.Optimizer.HasTarget) // a cost's headroom grows only as √load
		}
	}
	return powers
}

// newLaw returns the problem's law, with no trial in hand.
func (e *Experiment) newLaw() law {
	if e.Optimizer.HasTarget && e.written == nil {
		return &targetLaw{course: &e.course, Compass: newCompass(&e.course)}
	}
	return newCostLaw(&e.course)
}

// restart goes on from what has been learnt, and from nothing else.
func (e *Experiment) restart() {
	e.law, e.Centre = e.newLaw(), e.Grid().Fit(e.theta())
	e.begin(e.law.hold())
}

// Add takes a job with its tally from the meter, and reports whether that has ended an iteration.
func (e *Experiment) Add(j *observed.Job, t *observed.Tally) bool {
	e.harmed = nil
	if e.Block.Jobs+e.partial.Jobs == 0 || j.Sojourn < e.Block.Quickest {
		e.Block.Quickest = j.Sojourn
	}
	if j.Summary {
		e.partial.Add(t)
		if j.More {
			return false
		}
		whole := e.partial
		t, e.partial = &whole, observed.Tally{}
	}
	if t.Jobs == 0 {
		return false
	}
	seconds, silence := e.Clock.Advance(j, t.Jobs, e.Problem)
	s, n := &stretch{*t, seconds}, e.N
	e.count(j.Theta, t)

	asked, settled := e.serve(j.Theta, s, e.Trial.Setting)
	if asked {
		e.Reached = e.Trial.Setting
	}
	// When the load has moved the setting, the trial goes on while the change is on its way.
	if settled && (asked || e.matches(j.Theta, e.Reached)) {
		e.Trial.add(s)
		if ending := e.Trial.look(e.Service.Seconds >= e.Dwell); ending != running {
			e.end(ending)
		}
	}

	b := &e.Block
	b.add(s)
	b.Early, b.Timeless = b.Early || !settled, b.Timeless || silence > 0 || e.Clock.Behind > 0
	if b.Jobs >= blockJobs {
		e.endBlock()
	}
	if e.N > n {
		e.Used = e.Seen
	}
	return e.N > n
}

func (e *Experiment) endBlock() {
	e.law.observe(e.Block.stretch, !e.Block.Early)
	a, fall := e.law.advice(), 1.0
	if e.Live {
		fall = min(e.Block.Seconds/a.fall, 1)
	}
	e.Load.add(e.Block, e.Clock.Blur, a.score, fall)
	if e.Load.Rate > 0 {
		e.Policy.follow(e.Load.Rate, e.Block.stretch)
	}
	e.Block = block{}
	e.follow(a)
}

// follow brings the centre and the setting up to date with the policy.
func (e *Experiment) follow(a advice) {
	centre := e.approach(e.Centre, e.theta(), a.band)
	moved := !slices.Equal(centre, e.Centre) && e.mayMove(centre, a)
	if moved {
		e.Centre = centre
	}
	switch t := &e.Trial; {
	case t.side() && moved:
		t.Setting = e.beside(e.Centre, t.Parameter, t.Offset)
	case t.side():
	case a.extra > 0:
		t.Setting = e.approach(t.Setting, e.moved(e.Centre, a.extra, a.faster), max(a.band, a.extra/3))
	default:
		t.Setting = e.Centre
	}
}

// mayMove reports whether the centre may move now. More speed is given at once. Anything
// else waits until the last change has shown its effect, and until a target is met.
func (e *Experiment) mayMove(centre []float64, a advice) bool {
	faster := a.faster
	if faster == nil {
		faster = e.costSlope(e.Centre)
	}
	if floats.Dot(faster, e.way(e.Centre, centre)) > 0 || !e.region.Contains(e.Centre) {
		return true
	}
	return (!e.Service.Changed || e.Service.Seconds >= 2*e.Settle) && (a.excused || !e.meter.Misses())
}

// end hands the result of the present trial to the law, and begins the next.
func (e *Experiment) end(ending ending) {
	t := &e.Trial
	r := result{stretch: t.measured(ending), Ending: ending}.atCentre(len(e.Centre))
	if t.side() {
		floats.SubTo(r.Change, t.Setting, e.Centre)
		r.Way, r.Dearer = e.way(e.Centre, t.Setting), e.Cost(t.Setting, nil)-e.Cost(e.Centre, nil)
	}
	if t.side() && ending != complete {
		e.harmed = t.Setting
	}
	e.remember(e.Reached, r)
	e.begin(e.law.conclude(r))
}

func (e *Experiment) begin(p plan) {
	e.Trial, e.Reached = trial{plan: p, Setting: e.Trial.Setting}, nil
	if p.side() {
		e.Trial.Setting = e.beside(e.Centre, p.Parameter, p.Offset)
	} else if e.law.advice().extra == 0 {
		e.Trial.Setting = e.Centre
	}
}

// Setting returns the θ to apply now. Like the other slices that an Experiment
// returns, it must not be changed.
func (e *Experiment) Setting() []float64 { return e.Trial.Setting }

// OnTrial reports whether the setting is a side.
func (e *Experiment) OnTrial() bool { return e.Trial.side() }

// Harmed returns the setting of a side that the last job has shown to do harm, or nil.
func (e *Experiment) Harmed() []float64 { return e.harmed }

// Matches reports whether a job with the given θ was served at the setting.
func (e *Experiment) Matches(theta, setting []float64) bool { return e.matches(theta, setting) }

// Rate returns the load, or 0 while that is not known.
func (e *Experiment) Rate() float64 { return e.Load.Rate }

// Carry returns what a θ that suited the given load comes to at the present one.
func (e *Experiment) Carry(theta []float64, load float64) []float64 {
	return e.Policy.carry(theta, load, e.Load.Rate)
}

// The methods below are the supervisor's.

// Confine keeps θ within a part of the problem's region from now on. It is not stored.
func (e *Experiment) Confine(region optimizer.Region) { e.region = region }

// Resume abandons the present trial, and goes on from theta at the present load. A theta
// outside the region stays on the policy's curve, to which θ returns when it may.
func (e *Experiment) Resume(theta []float64) {
	e.Centre = e.onGrid(theta, e.Centre)
	e.place(slices.Clone(theta))
	e.Clock.Blame()
	e.Experience = max(e.Experience, 1)
	e.begin(e.law.hold())
}

// Expect takes the load to be the given one, until jobs show that it is not.
func (e *Experiment) Expect(rate float64) {
	if rate > e.Load.Rate && e.Load.Rate > 0 {
		e.Load = load{Rate: rate}
		e.follow(e.law.advice())
	}
}

// Forget starts the search again from the centre, since the problem or the service has changed.
func (e *Experiment) Forget() {
	e.Experience = 0
	e.restart()
}
