package compare

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"
)

// benchJobs is the length of a run, on both sides of every ratio.
const benchJobs = 1_000_000

// plainLoop is the yardstick: what anyone would write first for IPA on an M/M/1
// queue at a fixed θ, with no optimizer.
//
//go:noinline
func plainLoop(seed uint64) (sojourns, derivatives float64) {
	const theta = 0.5
	random := rand.New(rand.NewPCG(seed, 1))
	var sojourn, derivative float64
	for range benchJobs {
		gap, work := random.ExpFloat64(), random.ExpFloat64()
		if sojourn -= gap; sojourn <= 0 {
			sojourn, derivative = 0, 0
		}
		sojourn += theta * work
		derivative += work
		sojourns += sojourn
		derivatives += derivative
	}
	return sojourns, derivatives
}

// timePlain returns the seconds that so many plain loops take on so many cores.
func timePlain(runs, cores int) float64 {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	began := time.Now()
	var loops sync.WaitGroup
	for range cores {
		loops.Go(func() {
			for run := range runs / cores {
				plainLoop(uint64(run))
			}
		})
	}
	loops.Wait()
	return time.Since(began).Seconds()
}

// timeCompare returns the seconds of a whole comparison, from its file to its table.
func timeCompare(b *testing.B, path string, runs, cores int, sets []string) float64 {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	began := time.Now()
	r := run(b, path, append(sets, set("optimizer.budget", benchJobs), set("compare.runs", runs))...)
	if r.String() == "" || r.Err() != nil {
		b.Fatal(r.Err())
	}
	return time.Since(began).Seconds()
}

// reportMedian reports the middle of the turns, which a burst of noise does not move.
func reportMedian(b *testing.B, turns []float64, unit string) {
	slices.Sort(turns)
	b.ReportMetric(turns[len(turns)/2], unit)
}

var benchMethods = []struct {
	name string
	sets []string
}{
	{"ipa-batch-n", []string{"gradient.method=ipa", "optimizer.step=1/n", "optimizer.batch=n"}},
	{"default", nil},
	{"ipa-batch-1", []string{"gradient.method=ipa", "optimizer.step=1/n", "optimizer.batch=1"}},
}

// BenchmarkOneCore sets the jobs a second of a comparison beside the plain loop's.
// The two take turns, so that noise hits both.
func BenchmarkOneCore(b *testing.B) {
	const runs = 8
	path := write(b, mm1)
	for _, method := range benchMethods {
		b.Run(method.name, func(b *testing.B) {
			var plain, ours, ratios []float64
			for b.Loop() {
				p, c := timePlain(runs, 1), timeCompare(b, path, runs, 1, method.sets)
				plain, ours, ratios = append(plain, runs*benchJobs/1e6/p), append(ours, runs*benchJobs/1e6/c), append(ratios, p/c)
			}
			reportMedian(b, plain, "plain-Mjobs/s")
			reportMedian(b, ours, "Mjobs/s")
			reportMedian(b, ratios, "x-plain")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkTwoCores sets what a second core gains a comparison beside what it
// gains two copies of the plain loop.
func BenchmarkTwoCores(b *testing.B) {
	if runtime.NumCPU() < 2 {
		b.Skip("there is one core")
	}
	const runs = 32
	path := write(b, mm1)
	for _, method := range benchMethods[:2] {
		b.Run(method.name, func(b *testing.B) {
			var plain, ours, ratios []float64
			for b.Loop() {
				p := timePlain(runs, 1) / timePlain(runs, 2)
				c := timeCompare(b, path, runs, 1, method.sets) / timeCompare(b, path, runs, 2, method.sets)
				plain, ours, ratios = append(plain, p), append(ours, c), append(ratios, c/p)
			}
			reportMedian(b, plain, "plain-speedup")
			reportMedian(b, ours, "speedup")
			reportMedian(b, ratios, "x-plain")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkTenTimesTheRuns reports how much longer they take. The runs are short,
// so that whatever grows faster than their number would show.
func BenchmarkTenTimesTheRuns(b *testing.B) {
	path := write(b, mm1)
	seconds := func(runs int) float64 {
		return run(b, path, "optimizer.budget=1000", set("compare.runs", runs)).Seconds
	}
	var ratios []float64
	for b.Loop() {
		ratios = append(ratios, seconds(20_000)/seconds(2_000))
	}
	reportMedian(b, ratios, "x-time")
	b.ReportMetric(0, "ns/op")
}
