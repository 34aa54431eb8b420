package scrape

import (
	"cmp"
	"errors"
	"math"
	"slices"

	dto "github.com/prometheus/client_model/go"
)

// Histogram counts jobs by their delay.
type Histogram struct {
	Count   int64    `json:"count"`
	Sum     float64  `json:"sum"`     // of the delays, in seconds
	Buckets []Bucket `json:"buckets"` // by rising bound, without the infinite one
}

// A Bucket is an upper bound in seconds, and the count of all jobs that took no longer.
type Bucket [2]float64

func (b Bucket) bound() float64 { return b[0] }
func (b Bucket) count() float64 { return b[1] }

// maxCount is where a float64, which is what a page holds, stops counting by ones.
const maxCount = 1 << 53

// newHistogram converts a series whose unit goes perSecond times into a second.
func newHistogram(h *dto.Histogram, perSecond float64) (Histogram, error) {
	isCount := func(n float64) bool { return n >= 0 && n <= maxCount }
	// The parser fills one of each pair of fields.
	count, sum := float64(h.GetSampleCount())+h.GetSampleCountFloat(), h.GetSampleSum()
	switch {
	case h.SampleSum == nil:
		return Histogram{}, errors.New("it has no _sum")
	case h.SampleCount == nil && h.SampleCountFloat == nil:
		return Histogram{}, errors.New("it has no _count")
	case !isCount(count):
		return Histogram{}, errors.New("its _count is not a count")
	case !(sum >= 0 && sum < math.Inf(1)):
		return Histogram{}, errors.New("its _sum is not a length of time")
	}
	buckets := make([]Bucket, 0, len(h.GetBucket()))
	for _, b := range h.GetBucket() {
		within := float64(b.GetCumulativeCount()) + b.GetCumulativeCountFloat()
		bucket := Bucket{b.GetUpperBound() / perSecond, math.Round(within)}
		if !isCount(bucket.count()) {
			return Histogram{}, errors.New("one of its buckets is not a count")
		}
		if bucket.bound() >= 0 && bucket.bound() < math.Inf(1) {
			buckets = append(buckets, bucket)
		}
	}
	slices.SortFunc(buckets, byBound)
	return Histogram{int64(math.Round(count)), sum / perSecond, slices.CompactFunc(buckets, sameBound)}, nil
}

func byBound(a, b Bucket) int { return cmp.Compare(a.bound(), b.bound()) }

func sameBound(a, b Bucket) bool { return a.bound() == b.bound() }

// sumRounding is the share by which a sum may fall without a reset: a service of
// several processes adds theirs up anew for each scrape, in any order.
const sumRounding = 1e-9

// continues reports whether h can have grown from old without a reset.
func (h Histogram) continues(old Histogram) bool {
	grown := func(now, then Bucket) bool { return sameBound(now, then) && now.count() >= then.count() }
	return h.Count >= old.Count && h.Sum >= old.Sum*(1-sumRounding) && slices.EqualFunc(h.Buckets, old.Buckets, grown)
}

// since returns the jobs that h has gained over old. After a reset that is all of them.
func (h Histogram) since(old Histogram) Histogram {
	gain := Histogram{h.Count, h.Sum, slices.Clone(h.Buckets)}
	if h.continues(old) {
		gain.Count, gain.Sum = h.Count-old.Count, max(h.Sum-old.Sum, 0)
		for i, b := range old.Buckets {
			gain.Buckets[i] = Bucket{b.bound(), h.Buckets[i].count() - b.count()}
		}
	}
	// Some libraries go on counting while they write a page, so a bucket can be a
	// job or two ahead of the next.
	most := float64(gain.Count)
	for i, b := range slices.Backward(gain.Buckets) {
		most = min(most, b.count())
		gain.Buckets[i] = Bucket{b.bound(), most}
	}
	return gain
}

// plus returns the jobs of both. It keeps the bounds that they share, since only
// at those is the count known.
func (h Histogram) plus(other Histogram) Histogram {
	if h.Count == 0 {
		return other
	}
	if other.Count == 0 {
		return h
	}
	shared := []Bucket{}
	for _, b := range h.Buckets {
		i, found := slices.BinarySearchFunc(other.Buckets, b, byBound)
		if found {
			shared = append(shared, Bucket{b.bound(), b.count() + other.Buckets[i].count()})
		}
	}
	return Histogram{h.Count + other.Count, h.Sum + other.Sum, shared}
}
