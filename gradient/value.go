package gradient

import "github.com/thetad/thetad/queue"

// Valuer returns a function that gives the measure of one job, from its wait and
// its sojourn. The function is not safe for concurrent use.
func (m Measure) Valuer(threshold float64) func(wait, sojourn float64) float64 {
	def, job, values := m.Traits(), &queue.Outcomes{Wait: []float64{0}, Sojourn: []float64{0}}, []float64{0}
	return func(wait, sojourn float64) float64 {
		job.Wait[0], job.Sojourn[0] = wait, sojourn
		if def.count != nil {
			def.count(values, job, threshold)
			return values[0]
		}
		times, _ := def.read(job)
		return times[0]
	}
}
