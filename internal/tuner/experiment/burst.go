package experiment

import (
	"math"

	"github.com/thetad/thetad/internal/base/numeric"
)

// bursts follows how slow jobs come together. A burst lasts while twice as many are slow as are allowed:
//
//	open ← the slow jobs of this burst, less those that are allowed
//	largest ← max(largest · fading, open)
//	if a burst is large and has a backlog: extra ← max(extra · fading, ¼·log(1 + backlog))
//
// Extra is added to the setting and never to the policy, so it lasts only as long as the backlog.
type bursts struct {
	// Recent and Latest are the slow jobs over those allowed, of the last 20 and the last 3 allowed ones.
	Recent  float64 `json:"recent"`
	Latest  float64 `json:"latest"`
	Open    float64 `json:"open"`
	Length  float64 `json:"length"` // of the open burst, in allowed slow jobs
	Largest float64 `json:"largest"`
	Extra   float64 `json:"extra"` // in sizes
}

const (
	// largeBurst is more slow jobs than most bursts have that a queue at its target ends by itself.
	largeBurst = 40
	// chanceBurst is more than nearly all of them have. A larger one is a sign that θ is far too low.
	chanceBurst = 250
	// longestBurst is two minutes, at 100 jobs a second under p99.
	longestBurst = 100
	// Extra fades within extraJobs jobs, and is at most mostExtra sizes.
	extraJobs, mostExtra = 1000, 1.2
)

// add takes a block. It reports whether that ends a burst so long that the service must have changed.
func (b *bursts) add(slow, allowed, memory float64) (changed bool) {
	b.Recent += (slow/allowed - b.Recent) * min(allowed/20, 1)
	b.Latest += (slow/allowed - b.Latest) * min(allowed/3, 1)
	b.Open, b.Length = max(b.Open+slow-allowed, 0), b.Length+allowed
	fading := allowed / memory
	if b.Open < largeBurst { // an old burst's small gain must not keep θ from mending a quiet miss
		fading *= 1 + 30*max(b.Recent-1.2, 0)
	}
	b.Largest = max(b.Largest*math.Exp(-fading), b.Open)
	if b.Latest >= 2 {
		return false
	}
	if b.Open > largeBurst {
		b.Recent = min(b.Recent, 1)
	}
	if changed = b.Length > longestBurst; changed {
		b.Largest = 0
	}
	b.Open, b.Length = 0, 0
	return changed
}

// relieve takes a block with its backlog. Help waits until the burst has cost more than a change would.
func (b *bursts) relieve(block stretch, backlog, price float64) {
	if b.Extra *= math.Exp(-block.Jobs / extraJobs); b.Extra < leastOffset {
		b.Extra = 0
	}
	if b.Open > largeBurst+max(price, 0) {
		b.Extra = max(b.Extra, min(math.Log1p(backlog)/4, mostExtra))
	}
}

// missing reports whether the target is plainly being missed.
func (b *bursts) missing() bool { return b.Recent > 1.2 && b.Latest > 0.1 }

// changes follows what a change of θ costs: the slow jobs within live.settle, beyond those that
// are allowed. They do not move θ. They make changes rarer, and leave less of the target to the other jobs.
type changes struct {
	Open  float64 `json:"open"`  // of the change that is settling
	Price float64 `json:"price"` // of a recent one
	Debt  float64 `json:"debt"`  // of them all, as a part of the slow jobs that were allowed meanwhile
}

// add takes a block, with the slow jobs that it is allowed before any margin. While the
// load rises, its slow jobs are not the price of a change, but of its delay.
func (c *changes) add(excess, allowed, memory float64, settled, rising bool) {
	if !settled {
		c.Debt, c.Open = max(c.Debt+excess/memory, 0), c.Open+excess*numeric.Indicator(!rising)
		return
	}
	if c.Open != 0 {
		c.Price, c.Open = (c.Price+c.Open)/2, 0
	}
	c.Debt *= math.Exp(-allowed / memory)
}

// mostDebt leaves an eighth of the target to the other jobs. Where the load moves faster than
// replicas start, 0.4 lets 2 to 3% of the jobs be slow under p99, and 0.6 still 1 to 2%.
const mostDebt = 0.8

// margin returns the part of the target that changes have lately used, or that the next will.
func (c *changes) margin() float64 { return min(max(c.Debt, c.Price/4000), mostDebt) }

// band returns how many sizes longer a step must be to be worth its price.
func (c *changes) band() float64 { return min(max(c.Price, 0)/20_000, 0.12) }
