package diagnose

import (
	"math"
	"slices"

	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/queue"
)

// A reading is sums over some jobs. A job is void if it was instant, or failed quickly.
type reading struct {
	Jobs    float64 `json:"jobs"`
	Instant float64 `json:"instant,omitempty"`
	Failed  float64 `json:"failed,omitempty"`
	Served  float64 `json:"served"`
	Sojourn float64 `json:"sojourn"` // of the served
	Log     float64 `json:"log"`     // of their service times or, without a start, their sojourns

	seconds float64
	theta   []float64 // of the last job
}

// level returns the mean logarithm of the served jobs' times, if they are enough to have one.
func (r *reading) level() (float64, bool) { return r.Log / r.Served, r.Served >= readingJobs/4 }

// pace returns the logarithm of the time between jobs.
func (r *reading) pace() float64 { return roughLog(r.seconds / r.Jobs) }

// A level is the means of the readings near one θ.
type level struct {
	Theta    []float64 `json:"theta,omitempty"`
	Readings float64   `json:"readings"`
	Jobs     float64   `json:"jobs"`
	Log      float64   `json:"log"`
	Pace     float64   `json:"pace"`
	Sojourn  float64   `json:"sojourn"`
	Void     float64   `json:"void"`
}

func (l *level) known() bool { return l.Readings >= leastReadings && l.Jobs >= leastUsualJobs }

func (l *level) add(r *reading) {
	l.Readings, l.Jobs = min(l.Readings+1, usualReadings), l.Jobs+r.Jobs
	l.Log += (r.Log/r.Served - l.Log) / l.Readings
	l.Pace += (r.pace() - l.Pace) / l.Readings
	l.Sojourn += (r.Sojourn/r.Served - l.Sojourn) / l.Readings
	l.Void += ((r.Instant+r.Failed)/r.Jobs - l.Void) / l.Readings
}

// roughLog returns the logarithm to within 0.03, from the bits of x. It is taken for every job.
func roughLog(x float64) float64 {
	const one, meanError, least = 1023 << 52, 0.043, 1e-12
	return (float64(int64(math.Float64bits(max(x, least)))-one)/(1<<52) + meanError) * math.Ln2
}

// add takes a job or a summary, and reports whether that fills the reading.
func (l *load) add(report []observed.Job) bool {
	r := &l.Open
	for i := range report {
		j := &report[i]
		r.Jobs += j.Count
		switch {
		case j.Failed && j.Sojourn < l.Usual.Sojourn:
			r.Failed += j.Count
		case j.Failed:
		case j.Sojourn == 0:
			r.Instant += j.Count
		default:
			service := j.Sojourn
			if j.Wait < j.Sojourn {
				service -= j.Wait
			}
			r.Served, r.Sojourn, r.Log = r.Served+j.Count, r.Sojourn+j.Count*j.Sojourn, r.Log+j.Count*roughLog(service)
		}
	}
	l.Ends[0], l.Ends[1], l.Ends[2] = l.Ends[1], l.Ends[2], report[0].To
	return r.Jobs >= readingJobs
}

// close returns the open reading, and begins the next.
func (l *load) close() reading {
	r, ends := l.Open, l.Ends
	slices.SortFunc(ends[:], func(a, b queue.Time) int { return int(math.Copysign(1, a.Sub(b))) })
	if l.Now != (queue.Time{}) {
		r.seconds = max(ends[1].Sub(l.Now), 0)
	}
	l.Open, l.Now = reading{}, ends[1]
	l.Void += min(r.Jobs/(2*readingJobs), 1) * ((r.Instant+r.Failed)/r.Jobs - l.Void)
	if l.Void < 1e-6 { // keeps the state short, and the arithmetic clear of subnormal numbers
		l.Void = 0
	}
	return r
}
