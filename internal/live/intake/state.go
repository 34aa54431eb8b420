package intake

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/queue"
)

// The jobs in hand are too many to store, and the stream has them anyway. So the
// stored state says only which they are, and they are read again.

// A span is consecutive jobs of one message that wait in the same list.
type span struct {
	seq          uint64
	first, count int
	list         list
	offset       float64
}

// A list is one of the three in which an [order] keeps jobs. Its numbers are stored.
type list int

const (
	inHeld list = iota
	inAhead
	inBehind
	lists
)

type stored struct {
	state
	Order orderState  `json:"order"`
	Undo  *queue.Undo `json:"undo"`
	// Spans has four numbers for each: its seq less that of the span before, first, count and list.
	Spans [][4]uint64 `json:"spans"`
	// Offsets has those of the spans' jobs that are not 0, by the index of the span.
	Offsets map[int]float64 `json:"offsets,omitempty"`
}

// MarshalJSON implements [json.Marshaler].
func (in *Intake) MarshalJSON() ([]byte, error) {
	s := stored{state: in.state, Order: in.order.orderState, Undo: in.undo, Offsets: map[int]float64{}}
	seq := uint64(0)
	for i, p := range append(in.order.spans(), in.missing...) {
		if p.offset != 0 {
			s.Offsets[i] = p.offset
		}
		s.Spans = append(s.Spans, [4]uint64{p.seq - seq, uint64(p.first), uint64(p.count), uint64(p.list)})
		seq = p.seq
	}
	return json.Marshal(s)
}

// next returns the span of the one job that would continue p.
func (p span) next() span {
	p.first, p.count = p.first+p.count, 1
	return p
}

func (o *order) spans() []span {
	jobs := make([]span, 0, o.held.Len()+len(o.ahead)+len(o.behind))
	for at, waiting := range o.inHand() {
		for _, j := range waiting {
			jobs = append(jobs, span{j.seq, j.index, 1, list(at), j.offset})
		}
	}
	slices.SortFunc(jobs, func(a, b span) int { return cmp.Or(cmp.Compare(a.seq, b.seq), a.first-b.first) })
	spans := jobs[:0]
	for _, j := range jobs {
		if n := len(spans) - 1; n >= 0 && spans[n].next() == j {
			spans[n].count++
		} else {
			spans = append(spans, j)
		}
	}
	return spans
}

var errMisfit = errors.New("the intake's state does not fit this configuration")

// UnmarshalJSON restores the state into a [New] intake.
func (in *Intake) UnmarshalJSON(data []byte) error {
	s := stored{Undo: in.undo}
	if err := json.Unmarshal(data, &s); err != nil {
		return err
	}
	if !s.fits(len(in.config.Parameters)) {
		return errMisfit
	}
	seq := uint64(0)
	for i, p := range s.Spans {
		step, first, count, at := p[0], p[1], p[2], p[3]
		if step > s.Position-seq || first > client.MaxJobs || count > client.MaxJobs || at >= uint64(lists) {
			return errMisfit
		}
		seq += step
		in.missing = append(in.missing, span{seq, int(first), int(count), list(at), s.Offsets[i]})
	}
	in.state, in.order.orderState = s.state, s.Order
	return nil
}

func (s *stored) fits(parameters int) bool {
	for _, p := range s.Producers {
		if p == nil {
			return false
		}
	}
	if slices.ContainsFunc(s.Published, func(c change) bool { return len(c.Theta) != parameters }) {
		return false
	}
	hasParts := s.Undo != nil && s.Producers != nil && len(s.Published) > 0
	hasMeans := min(s.Size.N, s.Sojourn.N, s.Rejecting.N) >= 0
	return hasParts && hasMeans && s.Clocks.fits() && len(s.Order.Recent) < witnesses
}

// reread takes back the jobs of a message that was read before the restart.
func (in *Intake) reread(m bus.Message) {
	if len(in.missing) == 0 || in.missing[0].seq != m.Seq {
		return
	}
	in.parts = split(in.parts[:0], m.Data)
	for ; len(in.missing) > 0 && in.missing[0].seq == m.Seq; in.missing = in.missing[1:] {
		p := in.missing[0]
		for i := p.first; i < p.first+p.count; i++ {
			if i >= len(in.parts) {
				in.lose(1)
				continue
			}
			j, err := in.decode(&m, i)
			if err != nil {
				in.lose(1)
				continue
			}
			in.order.putBack(j.shift(p.offset), p.list)
		}
	}
}

func (o *order) putBack(j *job, at list) {
	switch at {
	case inHeld:
		o.held.Push(j)
	case inAhead:
		o.ahead = append(o.ahead, j)
	case inBehind:
		o.behind = append(o.behind, j)
	}
}
