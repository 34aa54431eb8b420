// Package supervise stands between a live service's jobs and the tuner. It is the only
// code that overrules the tuner, and it does so on the verdicts of package diagnose:
//
//	jobs fail, stall or swamp the service → go back to the safest setting on probation, and fence off the rest
//	jobs would mislead                    → hold θ, and keep them from the tuner
//	latency shoots up after a quiet time  → go back to the setting of the busiest one
//	the jobs miss a target that the model meets → push θ
//	a much dearer θ has not helped        → give it back, and hold θ's own part to the target
//
// What it does depends on the sequence of jobs alone, and time is told by their clock.
package supervise

import (
	"cmp"

	"github.com/thetad/thetad/internal/live/diagnose"
	"github.com/thetad/thetad/internal/live/guard"
	"github.com/thetad/thetad/internal/live/intake"
	"github.com/thetad/thetad/internal/tuner"
	"github.com/thetad/thetad/internal/tuner/experiment"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/queue"
)

// Supervisor watches over the tuner of one service.
type Supervisor struct {
	problem *problem.Problem
	rails   guard.Rails
	tuner   *tuner.Tuner
	trials  *experiment.Experiment // nil under replay, and if thetad only advises
	advise  bool
	model   *diagnose.Model
	state

	jobs   queue.Jobs // those that replay is yet to get
	err    error      // of the tuner
	inside []float64  // a buffer for [Supervisor.cost]
}

// New returns a supervisor that has seen no job. If thetad only advises, an experiment gets none.
func New(p *problem.Problem, t *tuner.Tuner, advise bool) *Supervisor {
	s := &Supervisor{model: diagnose.NewModel(p)}
	s.Configure(p, t, advise)
	return s
}

// Configure takes another problem of the same shape, and its tuner.
func (s *Supervisor) Configure(p *problem.Problem, t *tuner.Tuner, advise bool) {
	s.problem, s.rails, s.tuner, s.trials, s.advise = p, guard.Rails{Grid: p.Grid()}, t, t.Experiment(), advise
	if advise {
		s.trials = nil
	}
	s.model.Configure(p)
	s.instruct()
}

// Forget drops what held for the goal before it was changed. A fence outlasts that.
func (s *Supervisor) Forget() {
	s.Peak, s.Target = mark{}, target{}
	s.instruct()
}

// instruct tells an experiment what it must keep to.
func (s *Supervisor) instruct() {
	if s.trials != nil {
		s.trials.Confine(s.allowed())
		s.trials.Excuse(s.Target.Floor, s.Target.Floor > 0 || s.Reports.Recur())
	}
}

// Pass takes the next jobs, and gives the tuner those that it may learn from.
func (s *Supervisor) Pass(b *intake.Block) error {
	released := b.Released
	admitUpTo := func(reported int) {
		for ; len(released) > 0 && released[0].After <= reported; released = released[1:] {
			s.admit(b.Undo, &released[0])
		}
	}
	for from, to := 0, 1; from < len(b.Observed); from, to = to, to+1 {
		for b.Observed[to-1].More {
			to++
		}
		admitUpTo(from)
		s.report(b.Observed[from:to])
	}
	admitUpTo(len(b.Observed))
	s.flush()
	return s.err
}

// report takes a job, or the buckets of a summary.
func (s *Supervisor) report(jobs []observed.Job) {
	j, recurred := &jobs[0], s.Reports.Recur()
	v := s.Reports.Check(jobs, s.problem, s.risen)
	if v.Stalled || v.Surge || v.Read {
		s.flush()
		s.answer(v, j)
	}
	s.Now += v.Seconds
	if v.Read || recurred != s.Reports.Recur() {
		s.instruct()
	}
	var tally observed.Tally
	if v.Long || j.Unpublished || s.Phase == holding {
		s.tuner.Measure(jobs, &tally)
		return
	}
	if s.trials == nil {
		s.tuner.Measure(jobs, &tally)
	} else {
		s.tuner.Report(jobs, &tally)
		if bad := s.trials.Harmed(); bad != nil && s.coarse(bad) {
			s.fenceOff(s.trials.Recommended(), bad, slowTrial)
		}
	}
	if s.problem.Optimizer.HasTarget && s.Target.Miss.Add(&tally, v.Seconds, s.problem) {
		s.flush()
		s.answerMiss()
	}
}

// answer acts on the verdict on a job.
func (s *Supervisor) answer(v diagnose.Verdict, j *observed.Job) {
	if v.Stalled && s.Theta != nil {
		bad := s.Theta
		if s.trials != nil {
			bad = s.trials.Setting() // which no job may have got through
		}
		if s.retreat(bad, stall) != nil {
			s.Reports.Clock.Blame()
		}
	}
	if v.Surge && s.ebbed() {
		s.returnToPeak()
	}
	if !v.Read {
		return
	}
	if j.Theta != nil {
		s.Theta, s.Assumed = append(s.Theta[:0], j.Theta...), j.Assumed
	}
	s.Effect.Add(&s.Reports)
	s.enter(s.next(), j)
	switch {
	case s.Theta == nil || s.Reports.Fault != diagnose.Sound:
	case v.TimedOut || v.Swamped && s.coarse(s.Theta):
		s.retreat(s.Theta, backlog)
	default:
		s.remember()
	}
	s.Fence.expire(s.Now, s.load())
}

// admit gives replay a job, unless it is in doubt.
func (s *Supervisor) admit(undo *queue.Undo, r *intake.Release) {
	// Jobs are released some time after their reports, so those of a hold still come when it is over.
	if s.Withheld != nil && s.Phase != holding && (r.AfterCut || s.Withheld.Before(r.Arrival)) {
		s.Withheld = nil
	}
	doubt := diagnose.NoDoubt
	switch {
	case s.Withheld != nil:
		doubt = diagnose.Spoilt
	case s.Target.Pushes > 0 || s.Ebbed:
		doubt = diagnose.OddWork
	}
	a := s.model.Admit(undo, r, doubt)
	if a.Emptied {
		s.flush()
		s.tuner.EmptyModel()
	}
	if a.Job == nil {
		return
	}
	if a.Job.Route != nil {
		if s.jobs.Route == nil {
			s.flush() // those from before there were several lines
		}
		s.jobs.Route = append(s.jobs.Route, a.Job.Route[0])
	}
	s.jobs.Gap, s.jobs.Work = append(s.jobs.Gap, a.Job.Gap[0]), append(s.jobs.Work, a.Job.Work...)
}

// flush gives replay the jobs that are kept for it. That must come before anything
// else is asked of it, or the answer would depend on how jobs were cut into messages.
func (s *Supervisor) flush() {
	if s.jobs.Len() > 0 {
		s.err = cmp.Or(s.err, s.tuner.Feed(s.jobs))
		s.jobs.Clear()
	}
}
