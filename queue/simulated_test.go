package queue_test

import (
	"math"
	"reflect"
	"testing"

	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/base/testkit/queuetest"
	"github.com/thetad/thetad/queue"
)

// poisson returns Poisson arrivals and exponential work, both of mean 1.
func poisson(t testing.TB, m *queue.Model, load func(float64) float64, run uint64) *queue.Simulated {
	unit := queuetest.Law(t, queue.Exponential, 1, 1)
	traffic := queue.Traffic{Arrivals: unit, Load: load}
	for range m.Stations {
		traffic.Work = append(traffic.Work, unit)
	}
	return queue.NewSimulated(m, traffic, 1, run)
}

type limited struct {
	queue.Source
	limit int
}

func (l limited) Next(limit int) (queue.Jobs, error) { return l.Source.Next(min(limit, l.limit)) }

func TestSimulatedJobsDoNotDependOnTheBlocks(t *testing.T) {
	for _, layout := range []queue.Layout{queue.Series, queue.Parallel} {
		m := &queue.Model{Parameters: 1, Layout: layout, Stations: make([]queue.Station, 3)}
		whole := queuetest.Take(t, poisson(t, m, nil, 0), 2000)
		if !reflect.DeepEqual(whole, queuetest.Take(t, limited{poisson(t, m, nil, 0), 7}, 2000)) {
			t.Errorf("layout %d: the jobs differ", layout)
		}
		if reflect.DeepEqual(whole, queuetest.Take(t, poisson(t, m, nil, 1), 2000)) {
			t.Errorf("layout %d: two runs have the same jobs", layout)
		}
	}
}

func TestLoadSetsTheRateAlsoAcrossALull(t *testing.T) {
	rates := []float64{3, 0, 0.5, 1}
	const span = 10_000
	m := &queue.Model{Parameters: 1, Stations: make([]queue.Station, 1)}
	jobs := queuetest.Take(t, poisson(t, m, func(t float64) float64 { return rates[min(int(t/span), 3)] }, 0), 50_000)
	counts, now := make([]float64, 4), 0.0
	for _, gap := range jobs.Gap {
		if now += gap; now < 4*span {
			counts[int(now/span)]++
		}
	}
	for i, rate := range rates {
		// The load is looked at once a mean gap, so an edge may be off by that much.
		if want := rate * span; math.Abs(counts[i]-want) > 4*math.Sqrt(want)+3 {
			t.Errorf("%g arrivals in span %d, want %g", counts[i], i, want)
		}
	}
}

func TestALoadThatIsNoRateIsBadInput(t *testing.T) {
	m := &queue.Model{Parameters: 1, Stations: make([]queue.Station, 1)}
	for _, late := range []float64{-1, math.NaN(), 0} {
		source := poisson(t, m, func(t float64) float64 {
			if t > 100 {
				return late
			}
			return 1
		}, 0)
		if _, err := source.Next(1000); !input.Is(err) {
			t.Errorf("load %g: %v", late, err)
		}
	}
}
