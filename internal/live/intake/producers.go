package intake

import (
	"slices"
	"sort"
)

const (
	// Beyond maxProducers, the one silent longest is forgotten, and its repeats would
	// count again. More would swell each commit.
	maxProducers = 2048
	// Beyond maxSpans, a producer's oldest hole is closed, and a message that comes to
	// fill it passes for a repeat. More would swell each commit too.
	maxSpans = 16
)

// producers remembers which messages of each producer have been seen.
type producers map[string]*producer

type producer struct {
	// Seen has the first and last of each span of sequence numbers, in order. One
	// who sends without waiting may retry an old message after a newer one.
	Seen [][2]uint64 `json:"seen"`
	Used uint64      `json:"used"` // where in the stream its latest message is
}

// repeats notes a message, and reports whether it has been seen before.
func (ps producers) repeats(name string, sequence, at uint64) bool {
	p := ps[name]
	if p == nil {
		if len(ps) >= maxProducers {
			ps.forgetOldest()
		}
		p = &producer{}
		ps[name] = p
	}
	p.Used = at
	i := sort.Search(len(p.Seen), func(i int) bool { return p.Seen[i][1] >= sequence })
	if i < len(p.Seen) && p.Seen[i][0] <= sequence {
		return true
	}
	p.Seen = slices.Insert(p.Seen, i, [2]uint64{sequence, sequence})
	if i+1 < len(p.Seen) && p.Seen[i+1][0] == sequence+1 {
		p.join(i)
	}
	if i > 0 && p.Seen[i-1][1] == sequence-1 {
		p.join(i - 1)
	}
	if len(p.Seen) > maxSpans {
		p.join(0)
	}
	return false
}

// join makes one span of span i and the next.
func (p *producer) join(i int) {
	p.Seen[i][1] = p.Seen[i+1][1]
	p.Seen = slices.Delete(p.Seen, i+1, i+2)
}

func (ps producers) forgetOldest() {
	oldest, used := "", uint64(0)
	for name, p := range ps {
		if oldest == "" || p.Used < used || p.Used == used && name < oldest {
			oldest, used = name, p.Used
		}
	}
	delete(ps, oldest)
}
