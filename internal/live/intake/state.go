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

// A span is consecutive jobs of one message that wait in the same place.
type span struct {
	seq          uint64
	first, count int
	place        place
	offset       float64
}

type place int

const (
	inHeld place = iota
	inAhead
	inBehind
)

type stored struct {
	state
	Order orderState  `json:"order"`
	Undo  *queue.Undo `json:"undo"`
	// Spans has seq less that of the span before, first, count and place.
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
		s.Spans = append(s.Spans, [4]uint64{p.seq - seq, uint64(p.first), uint64(p.count), uint64(p.place)})
		seq = p.seq
	}
	return json.Marshal(s)
}

func (o *order) spans() []span {
	jobs := make([]span, 0, o.held.Len()+len(o.ahead)+len(o.behind))
	for at, list := range [...][]*job{inHeld: o.held.All(), inAhead: o.ahead, inBehind: o.behind} {
		for _, j := range list {
			jobs = append(jobs, span{j.seq, j.index, 1, place(at), j.offset})
		}
	}
	slices.SortFunc(jobs, func(a, b span) int { return cmp.Or(cmp.Compare(a.seq, b.seq), a.first-b.first) })
	spans := jobs[:0]
	for _, j := range jobs {
		if n := len(spans) - 1; n >= 0 && spans[n].seq == j.seq && spans[n].place == j.place && spans[n].offset == j.offset &&
			spans[n].first+spans[n].count == j.first {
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
		if p[0] > s.Position-seq || p[1] > client.MaxJobs || p[2] > client.MaxJobs || p[3] > uint64(inBehind) {
			return errMisfit
		}
		seq += p[0]
		in.missing = append(in.missing, span{seq, int(p[1]), int(p[2]), place(p[3]), s.Offsets[i]})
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
	return s.Undo != nil && s.Clocks.fits() && s.Producers != nil && len(s.Order.Recent) < witnesses && s.Size.N >= 0 && s.Sojourn.N >= 0 && s.Rejecting.N >= 0 &&
		len(s.Published) > 0 && !slices.ContainsFunc(s.Published, func(c change) bool { return len(c.Theta) != parameters })
}

// recover takes back the jobs of a message that was read before the restart.
func (in *Intake) recover(m bus.Message) {
	if len(in.missing) == 0 || in.missing[0].seq != m.Seq {
		return
	}
	in.parts = split(in.parts[:0], m.Data)
	for ; len(in.missing) > 0 && in.missing[0].seq == m.Seq; in.missing = in.missing[1:] {
		p := in.missing[0]
		for i := p.first; i < p.first+p.count; i++ {
			if i >= len(in.parts) {
				in.lose(1)
			} else if j, err := in.decode(m, i); err != nil {
				in.lose(1)
			} else {
				in.order.putBack(j.shift(p.offset), p.place)
			}
		}
	}
}

func (o *order) putBack(j *job, at place) {
	switch at {
	case inHeld:
		o.held.Push(j)
	case inAhead:
		o.ahead = append(o.ahead, j)
	case inBehind:
		o.behind = append(o.behind, j)
	}
}
