package queue

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/thetad/thetad/internal/base/retire"
)

// linesOf returns how many lines the records take, and how many of the records
// are in another line than the one before them with their name.
func linesOf(t *testing.T, m *Model, n int, record func(i int) Record) (lines, moved int) {
	u, was := NewUndo(m), map[lineName]int{}
	for i := range n {
		r := record(i)
		jobs := undoAll(t, u, r)
		name, line := lineName{r.Instance, r.Station}, jobs.RouteOf(0).Line
		before, known := was[name]
		if known && before != line {
			moved++
		}
		was[name] = line
	}
	return len(u.state.Lines), moved
}

func TestReplicasThatComeAndGoShareAFewLines(t *testing.T) {
	const jobsEach = 100
	lines, moved := linesOf(t, &Model{Parameters: 1, Stations: []Station{{}}}, 2000*jobsEach, func(i int) Record {
		return workRecord(float64(i), strconv.Itoa(i/(3*jobsEach)*3+i%3), 0, 1)
	})
	// Three are in service, and those of the last 1,024 jobs are not retired yet.
	if most := 6 + retire.LeastSilence/jobsEach; lines > most || moved > 0 {
		t.Errorf("2,000 names take %d lines, want at most %d; %d jobs changed lines", lines, most, moved)
	}
}

func TestNoReplicaInServiceIsRetired(t *testing.T) {
	single, random := &Model{Parameters: 1, Stations: []Station{{}}}, rand.New(rand.NewPCG(1, 1))
	for name, c := range map[string]struct {
		model  *Model
		lines  int
		record func(i int) Record
	}{
		"in turn":   {single, MaxLines, func(i int) Record { return workRecord(float64(i), strconv.Itoa(i%MaxLines), 0, 1) }},
		"at random": {single, 1000, func(i int) Record { return workRecord(float64(i), strconv.Itoa(random.IntN(1000)), 0, 1) }},
		"rare stations": {&Model{Parameters: 1, Layout: Parallel, Stations: make([]Station, 3)}, 3, func(i int) Record {
			return workRecord(float64(i), "", map[int]int{0: 1, 5000: 2}[i%10_000], 1)
		}},
		"one that is busy": {single, 3, func(i int) Record {
			r := workRecord(float64(i), map[int]string{0: "slow", 5000: "new"}[i], 0, 1)
			if i == 0 {
				r.Visits[0] = Visit{End: epochPlus(6000)}
			}
			return r
		}},
	} {
		if lines, moved := linesOf(t, c.model, 30_000, c.record); lines != c.lines || moved > 0 {
			t.Errorf("%s: %d lines, want %d; %d jobs changed lines", name, lines, c.lines, moved)
		}
	}
}
