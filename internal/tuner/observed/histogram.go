package observed

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/base/numeric"
)

// A histogram counts lengths of time in buckets, sixteen to each doubling. A
// bucket's number is the leading bits of the time as a float.
type histogram struct {
	First  int       `json:"first"` // the number of the bucket in Counts[0]
	Counts []float64 `json:"counts,omitempty"`
}

const (
	droppedBits       = 52 - 4
	shortest, longest = 1e-9, 1e9 // seconds; these bound a histogram to 1,000 buckets
)

func bucketOf(seconds float64) int {
	return int(math.Float64bits(numeric.Clamp(seconds, shortest, longest)) >> droppedBits)
}

func lowerEdge(bucket int) float64 { return math.Float64frombits(uint64(bucket) << droppedBits) }

func (h *histogram) add(bucket int, count float64) {
	if len(h.Counts) == 0 {
		h.First = bucket
	}
	if bucket < h.First {
		h.Counts, h.First = slices.Insert(h.Counts, 0, make([]float64, h.First-bucket)...), bucket
	}
	for bucket >= h.First+len(h.Counts) {
		h.Counts = append(h.Counts, 0)
	}
	h.Counts[bucket-h.First] += count
}

func (h *histogram) fits() bool {
	return len(h.Counts) == 0 || h.First >= bucketOf(shortest) && h.First+len(h.Counts) <= bucketOf(longest)+1
}

// quantile returns the time that the given share of the jobs in all parts stayed within.
func quantile(share float64, parts ...histogram) float64 {
	var all histogram
	total := 0.0
	for _, h := range parts {
		for i, count := range h.Counts {
			all.add(h.First+i, count)
			total += count
		}
	}
	left := share * total
	for i, count := range all.Counts {
		if count > 0 && left <= count {
			lo, hi := lowerEdge(all.First+i), lowerEdge(all.First+i+1)
			return lo + (hi-lo)*left/count
		}
		left -= count
	}
	return lowerEdge(all.First + len(all.Counts))
}
