package experiment

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/internal/base/numeric"
)

// targetLaw finds the cheapest θ that meets a target, by the method of Robbins and Monro,
// "A stochastic approximation method". For each block of jobs:
//
//	Y ← the slow jobs, less those that are allowed
//	γ ← a gain that falls with experience, and is less where bursts, changes or lags are large
//	step by γ·Y: to faster if that is positive, and else to cheaper
//	while there is a backlog, put the setting further towards faster (burst.go)
//
// Y is never clipped, so in the long run just as many jobs are slow as are allowed. With several
// parameters the two directions differ (compass.go), and θ drifts along the target until they are
// opposite. That is the optimum (Polyak, "A general method for solving extremal problems").
type targetLaw struct {
	*course `json:"-"`
	Compass compass `json:"compass"`
	Bursts  bursts  `json:"bursts"`
	Changes changes `json:"changes"`
	Owed    float64 `json:"owed"`  // the steps that are yet to be taken, in sizes
	Stuck   float64 `json:"stuck"` // the allowed slow jobs for which θ has missed at its bound

	floor   float64 // the part of the measure that is not θ's doing
	excused bool    // whether the meter has slow jobs that are not
}

// Lengths of time are given in allowed slow jobs, so that they suit any percentile.
// For p99, one of those is about 110 jobs.
const (
	// γ, in sizes for each slow job, starts at firstGain, has halved after halvingSlow, and ends at lastGain.
	firstGain, halvingSlow, lastGain = 0.024, 40, 0.0012
	// The largest recent burst moves θ by at most burstStep sizes, so that θ does not fall far between two.
	// Where slow jobs come alone, as a cache's misses do, it moves θ by at least loneStep.
	burstStep, loneStep = 0.1, 0.03
	// θ moves by about lagStep sizes before the jobs can show what that did.
	lagStep = 0.05
	// While a burst lasts beyond lastingBurst slow jobs, θ also rises by leastRise for each allowed one.
	lastingBurst, leastRise = 100, 0.003
	// The policy gets at most so far ahead of the jobs' θ, towards cheaper and towards faster.
	mostBehind, mostAhead = 0.1, 0.3
	// A burst, or what a change cost, is remembered for memorySlow, and for memorySettles times live.settle.
	memorySlow, memorySettles = 1000, 30
	// stuckSlow is for how long θ must miss at its bound before the target is called unreachable.
	stuckSlow = 100
)

// aim returns the part of the target that is allowed. Bursts make the share of slow jobs
// noisy, so the more of them, the wider the margin.
func (l *targetLaw) aim() float64 {
	const leastMargin, mostMargin, marginBurst = 0.04, 0.08, 170
	margin := numeric.Clamp(l.Bursts.Largest/marginBurst, leastMargin, mostMargin)
	if !l.share() {
		margin = leastMargin
	}
	return 1 - margin - l.Changes.margin()
}

// count returns the slow jobs in a block, and the number that is allowed. A mean
// counts as if its target were a share of 3%, whose noise is about the same.
func (l *targetLaw) count(b stretch) (slow, allowed float64) {
	slow, allowed = b.Value-l.floor*b.Jobs, b.Jobs*l.Optimizer.Target*l.aim()
	if l.share() {
		return slow, allowed
	}
	unit := 0.03 / l.Optimizer.Target
	return unit * slow, unit * allowed
}

func (l *targetLaw) observe(b stretch, settled bool) {
	slow, allowed := l.count(b)
	memory := max(memorySlow, memorySettles*l.Settle*l.Load.Rate*allowed/b.Jobs)
	if l.Changes.add(slow-allowed, allowed/l.aim(), memory, settled, l.Load.rising()); !settled {
		return
	}
	open, before := l.Bursts.Open, l.gain(allowed/b.Jobs)
	if l.Bursts.add(slow, allowed, memory) {
		l.Experience = min(l.Experience, 1)
	}
	l.Bursts.relieve(b, l.backlog(b), l.Changes.Price)
	if l.Experience > 0 || l.Bursts.Recent > 1.0/3 { // until then, θ is on its way down from a safe start
		l.Experience += b.Jobs
	}
	gain := l.gain(allowed / b.Jobs)
	step := gain * (slow - allowed)
	// A large burst takes γ below lastGain. Unless all of it is weighed by the new γ, θ rises by more than it later falls.
	if l.Bursts.Open < chanceBurst {
		step -= max(min(before, lastGain)-gain, 0) * open
	}
	if l.Bursts.Open > lastingBurst {
		step += leastRise * allowed
	}
	l.Owed = numeric.Clamp(l.Owed+step, -mostBehind, mostAhead)
	l.step()
	if l.Stuck += allowed; !l.Bursts.missing() || l.Compass.open(l.course) {
		l.Stuck = 0
	}
}

// gain returns γ, given the slow jobs that are allowed for each job.
func (l *targetLaw) gain(allowed float64) float64 {
	gain, burst := max(firstGain/(1+l.Experience*allowed/halvingSlow), lastGain), l.Bursts.Largest
	if burst > 3 {
		gain = max(gain, loneStep/max(burst, 10))
	}
	lag := max(l.Service.Lag, l.Service.Waiting, blockJobs)
	if l.Experience > 0 { // the search makes its few changes without delay
		lag = max(lag, l.Settle*l.Load.Rate)
		burst = max(burst, 2*l.Changes.Price)
	}
	gain = min(gain, burstStep/max(burst, 1), lagStep/(lag*allowed))
	if l.share() { // slow jobs that are not θ's doing are noise, among which its own are harder to hear
		gain *= allowed / (allowed + l.floor)
	}
	return gain
}

// backlog returns a block's mean sojourn in thresholds if a fifth of its jobs are slow, and else 0.
func (l *targetLaw) backlog(b stretch) float64 {
	target := l.Optimizer.Target
	limit, most := l.Gradient.Threshold, target+0.2
	if !l.share() {
		limit, most = 4*target, 4*target
	}
	if b.Measure() <= l.floor+most || !l.Compass.trusted(l.course) { // no long step is taken on a guess
		return 0
	}
	return b.MeanSojourn() / limit
}

// step takes the steps that are owed. Where θ is not being applied, the policy waits for it.
func (l *targetLaw) step() {
	if math.Abs(l.Owed) < leastOffset/10 || l.Service.Theta == nil {
		return
	}
	theta, grid := l.theta(), 0.0
	for p, bounds := range l.Parameters {
		grid = max(grid, bounds.Resolution/l.size(theta, p))
	}
	sizes, ahead := l.Owed, floats.Dot(l.Compass.Faster, l.way(l.Service.Theta, theta))
	if sizes > 0 && ahead > mostAhead+grid {
		return
	}
	l.Owed, sizes = 0, min(sizes, max(l.Compass.reach(l.course), 0))
	if sizes == 0 || sizes < 0 && -ahead > mostBehind+grid+l.Changes.band()+l.Bursts.Extra {
		return
	}
	if goal, moved := l.Compass.along(l.course, theta, sizes); moved {
		l.stepTo(goal)
		l.Compass.Gone += max(sizes, 0)
	}
}

func (l *targetLaw) advice() advice {
	a := advice{
		score: 2, fall: max(30, 2*l.Settle), band: leastChange + l.Changes.band(),
		faster: l.Compass.Faster, extra: l.Bursts.Extra, excused: l.excused,
	}
	if l.Bursts.Recent > 1.5 {
		a.fall = math.Inf(1) // fewer jobs would not be slower, so reports have gone missing
	}
	return a
}

func (l *targetLaw) hold() plan {
	l.Compass.Round, l.Bursts, l.Owed = round{}, bursts{}, 0
	return l.next()
}

// conclude counts each hold as an iteration. Only the compass needs trials.
func (l *targetLaw) conclude(r result) plan {
	if len(l.Compass.Round.Todo) == 0 {
		const holds = 8 // that the measure rests on
		l.N++
		l.Measure += (r.Measure() - l.Measure) / min(float64(l.N), holds)
	}
	l.Compass.conclude(l.course, r, l.Stuck > stuckSlow, l.Bursts.missing())
	l.Slope = l.Compass.gradient(l.course)
	return l.next()
}

func (l *targetLaw) next() (p plan) {
	if todo := l.Compass.Round.Todo; len(todo) > 0 {
		p = todo[0]
	}
	p.Length, p.Exact = l.length(), true
	return p
}

func (l *targetLaw) describe(s *Status) {
	s.Unreachable = l.Stuck > stuckSlow || l.Compass.Misses >= lostRounds
	if l.Bursts.Extra > 0 {
		s.Phase = Relieving
	}
}

func (l *targetLaw) fits() bool { return l.Compass.fits(len(l.Centre)) }
