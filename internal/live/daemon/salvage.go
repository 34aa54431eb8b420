package daemon

import (
	"slices"
	"time"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/live/guard"
)

// The warnings of a term that opens on a damaged store.
const (
	steppingBack = "the last commit is damaged or gone: the run goes on from an earlier commit, and reads the jobs since then again"
	relearning   = "the run's commits are damaged or gone: θ, a pause or a pin, and the history are kept, but it must learn again"
	startingOver = "the run's commits are damaged or gone, and it has no update to go on from: it starts anew"
)

const (
	// relearningTime is how long updates carry their warning: enough for an alert to fire.
	relearningTime = 15 * time.Minute
	// recalledUpdates is how many updates are fetched to tell under which θ the jobs
	// that are read again were served. The intake remembers no more.
	recalledUpdates = 256
)

// relearn makes a run that has no commit out of its last update. It learns from
// the jobs that the stream still holds, and from where the old run had got to.
func (t *term) relearn(published client.Update, damaged uint64) error {
	c := t.Config()
	if !t.live() {
		return nameInUse(c)
	}
	resumed := *c
	resumed.Parameters = slices.Clone(c.Parameters)
	for i, x := range guard.Of(c).Fit(vector(c, published.Recommended, t.run.Theta)) {
		resumed.Parameters[i].Start, resumed.Parameters[i].HasStart = x, true
	}
	r, err := newRun(&resumed, t.options.Iteration, t.log)
	if err != nil {
		return err
	}
	r.config, r.notes = c, []string{relearning}
	t.run, t.warnUntil = r, time.Now().Add(relearningTime)
	t.catchUp(published, damaged)
	t.backlog, err = t.begin()
	return err
}

// rereading reports whether the run is still learning from old jobs. θ waits for
// that, or the service would live through the whole history of its optimum again.
func (t *term) rereading() bool {
	in := t.run.intake
	return in.Stream() == t.backlog.ID && in.Position() < t.backlog.Last
}

// catchUp gives the run what the updates since its commit have told subscribers.
func (t *term) catchUp(published client.Update, damaged uint64) {
	r := t.run
	history, _ := t.store.History(t.writes, recalledUpdates) // only jobs that do not say their θ need it
	for _, u := range append(history, published) {
		if u.Live() && u.Seq > r.Seq && u.Seq <= published.Seq {
			r.Seq, r.Mode = u.Seq, ""
			r.moveTo(vector(r.config, u.Theta, r.Theta))
			if u.State == client.Paused || u.State == client.Pinned {
				r.Mode = u.State
			}
			r.intake.Published(u.Time, r.Theta)
		}
	}
	r.Seq = max(r.Seq, published.Seq+damaged)
	r.keepInBounds()
}

// vector returns the values of theta in the order of the parameters, and those of
// otherwise where it has none.
func vector(c *config.Config, theta client.Theta, otherwise []float64) []float64 {
	values := slices.Clone(otherwise)
	for i, name := range c.Names() {
		if x, ok := theta[name]; ok {
			values[i] = x
		}
	}
	return values
}
