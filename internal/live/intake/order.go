package intake

import (
	"slices"

	"github.com/thetad/thetad/internal/base/ordered"
	"github.com/thetad/thetad/queue"
)

const (
	// witnesses is how many jobs in a row must have reached a time before the
	// front moves there, so that no stray one drags it along.
	witnesses = 4
	// A job that is more than farAhead seconds beyond the front is set aside. If the
	// front has not come near after patience more jobs, its stamp was wrong.
	farAhead = 3600
	patience = 64
	// setBack is how many jobs in a row must lie wholly in the past before the
	// clock is taken to have been set back.
	setBack = 256
)

// A job is a record, and where in the stream it came from.
type job struct {
	queue.Record
	seq   uint64
	index int

	failed  bool
	assumed bool // whether it did not give all of its θ
}

// wait returns the time for which the job was not in service, and whether every stage says so.
func (j *job) wait() (seconds float64, known bool) {
	reached := j.Arrival
	for _, v := range j.Visits {
		if !v.HasStart {
			return 0, false
		}
		seconds, reached = seconds+v.Start.Sub(reached), v.End
	}
	return seconds, true
}

func (j *job) end() queue.Time { return j.Visits[len(j.Visits)-1].End }

// order puts jobs in order of arrival, by their own times alone. A job is held
// until the front, which is the time that arrivals have reached, is lateness
// past it.
type order struct {
	orderState
	lateness float64
	limit    int // on the jobs held; beyond it the oldest goes early

	held   ordered.Buffer[*job]
	ahead  []*job // far beyond the front, or from before there was one
	behind []*job // the latest jobs, if they lie wholly in the past

	release func(j *job, how release)
	notice  func(event string)
}

type orderState struct {
	Recent []queue.Time `json:"recent"` // the latest arrivals that were not late
	Front  *queue.Time  `json:"front"`
	Last   *queue.Time  `json:"last"` // the latest arrival released since the last cut
	// Newest has that for each instance. A replica that catches up on a backlog is
	// behind the others, but not behind itself.
	Newest map[string]queue.Time `json:"newest"`
	Waited int                   `json:"waited"` // jobs since those ahead last had company
	Late   int64                 `json:"late"`
}

// release says how a job stands to the one released before it.
type release int

const (
	inOrder release = iota
	late
	afterCut // the time between them is not known
)

func (o *order) add(j *job) {
	if o.stale(j) {
		o.behind = append(o.behind, j)
		if len(o.behind) >= setBack {
			o.notice("the jobs' clock was set back")
			behind := o.behind
			o.behind = nil
			o.cut()
			for _, j := range behind {
				o.place(j)
			}
		}
		return
	}
	o.releaseBehind()
	o.place(j)
}

// passed reports whether jobs that arrived at t are due, or gone already.
func (o *order) passed(t queue.Time) bool {
	return o.Front != nil && o.Front.Sub(t) > o.lateness || o.Last != nil && t.Before(*o.Last)
}

func (o *order) stale(j *job) bool {
	if !o.passed(j.end()) {
		return false
	}
	newest, known := o.Newest[j.Instance]
	return !known || j.Arrival.Before(newest)
}

func (o *order) place(j *job) {
	if o.passed(j.Arrival) {
		o.emit(j, late)
		return
	}
	o.witness(j.Arrival)
	if len(o.ahead) == 0 && o.near(j) {
		o.held.Push(j)
	} else {
		o.ahead = append(o.ahead, j)
		o.reviewAhead()
	}
	for o.held.Len() > o.limit || o.held.Len() > 0 && o.passed(o.held.Least().Arrival) {
		o.emit(o.held.Pop(), inOrder)
	}
}

func (o *order) witness(arrival queue.Time) {
	o.Recent = append(o.Recent, arrival)
	if len(o.Recent) < witnesses {
		return
	}
	reached := arrival
	for _, t := range o.Recent {
		if t.Before(reached) {
			reached = t
		}
	}
	o.Recent = slices.Delete(o.Recent, 0, 1)
	raise(&o.Front, reached)
}

// raise moves a time that may be unset forward to t.
func raise(at **queue.Time, t queue.Time) {
	if *at == nil {
		*at = new(queue.Time)
	} else if t.Before(**at) {
		return
	}
	**at = t
}

func (o *order) near(j *job) bool {
	return o.Front != nil && j.Arrival.Sub(*o.Front) <= farAhead+o.lateness
}

// reviewAhead holds those set aside that the front has come near, and gives up
// on the others once patience has run out.
func (o *order) reviewAhead() {
	newest := o.ahead[len(o.ahead)-1]
	o.Waited++
	o.ahead = slices.DeleteFunc(o.ahead, func(j *job) bool {
		if !o.near(j) {
			return false
		}
		o.held.Push(j)
		if j != newest {
			o.Waited = 0
		}
		return true
	})
	if o.Waited > patience || len(o.ahead) > patience {
		o.releaseAhead()
	}
}

// releaseAhead uses the jobs set aside as if they had just arrived.
func (o *order) releaseAhead() {
	for _, j := range o.ahead {
		if o.Front != nil {
			o.notice("a job was stamped far in the future, and is used where it came")
			now := o.Front.Add(-o.lateness)
			if o.Last != nil {
				now = *o.Last
			}
			for i, v := range j.Visits {
				j.Visits[i].Start, j.Visits[i].End = now.Add(v.Start.Sub(j.Arrival)), now.Add(v.End.Sub(j.Arrival))
			}
			j.Arrival = now
		}
		o.emit(j, inOrder)
	}
	o.ahead, o.Waited = nil, 0
}

func (o *order) releaseBehind() {
	for _, j := range o.behind {
		o.emit(j, late)
	}
	o.behind = nil
}

// cut releases every job, and takes those to come as the start of a new clock.
func (o *order) cut() {
	o.releaseBehind()
	for o.held.Len() > 0 {
		o.emit(o.held.Pop(), inOrder)
	}
	o.releaseAhead()
	o.orderState = orderState{Late: o.Late}
}

func (o *order) emit(j *job, how release) {
	switch {
	case how == late:
		o.Late++
	case o.Last == nil:
		how = afterCut
	}
	if how != late {
		raise(&o.Last, j.Arrival)
	}
	if j.Instance != "" {
		if o.Newest == nil || len(o.Newest) > 2*queue.MaxLines {
			o.Newest = map[string]queue.Time{}
		}
		if newest, known := o.Newest[j.Instance]; !known || newest.Before(j.Arrival) {
			o.Newest[j.Instance] = j.Arrival
		}
	}
	o.release(j, how)
}

// before puts the earlier arrival first, and of equals the one reported first.
func (j *job) before(other *job) bool {
	if j.Arrival != other.Arrival {
		return j.Arrival.Before(other.Arrival)
	}
	return j.seq < other.seq || j.seq == other.seq && j.index < other.index
}
