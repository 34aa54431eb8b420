package problem

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"strings"

	"github.com/thetad/thetad/queue"
)

// Two problems are the same, whatever their methods, if both their fingerprints are.
// A formula can be spelt in many ways, so a cost or a load is known by its values.

// Fingerprint sums up the goal: the bounds, constraints, target and cost.
// Commits store it, so its value must never change.
func (p *Problem) Fingerprint() string {
	o, sum := &p.Optimizer, sha256.New()
	fmt.Fprint(sum, o.Region.Min, o.Region.Max, o.HasTarget, o.Target)
	if p.Percentile > 0 || p.Failure > 0 {
		fmt.Fprint(sum, p.Limit(), p.Failure)
	}
	for _, constraint := range o.Region.Constraints {
		fmt.Fprint(sum, constraint.Sum, constraint.Bound, constraint.Equal)
	}
	theta, fraction := make([]float64, len(p.Parameters)), 0.0
	for i := 0; i < 8 && o.Cost != nil; i++ {
		for k, lo := range o.Region.Min {
			fraction = math.Mod(fraction+math.Phi, 1) // steps of the golden ratio scatter evenly
			theta[k] = lo + fraction*(o.Region.Max[k]-lo)
		}
		fmt.Fprintf(sum, " %.10g", o.Cost(theta, nil))
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:8])
}

// QueueFingerprint sums up the rest: the queue, its jobs, and what is measured of them.
func (p *Problem) QueueFingerprint() string {
	sum := sha256.New()
	for _, fact := range p.facts() {
		if strings.HasPrefix(fact.Key, "queue.") || strings.HasPrefix(fact.Key, "objective.") {
			fmt.Fprintf(sum, "%q", fact)
		}
	}
	if p.Logged {
		trace, _ := json.Marshal(p.Trace) // it is plain data, but for the zone
		return fmt.Sprintf("%x %s %s", sum.Sum(nil), trace, p.Trace.Format.Zone)
	}
	for _, law := range append([]queue.Law{p.Traffic.Arrivals}, p.Traffic.Work...) {
		fmt.Fprintln(sum, law.Kind(), law.Mean(), law.SCV())
	}
	for t := 1e-6; t < 1e12 && p.Traffic.Load != nil; t *= 1.1 {
		fmt.Fprintf(sum, " %.10g", p.Traffic.Load(t))
	}
	return fmt.Sprintf("%x", sum.Sum(nil))
}
