package problem_test

import (
	"testing"

	"github.com/thetad/thetad/internal/base/testkit/configtest"
	"github.com/thetad/thetad/internal/tuner/problem"
)

func TestFingerprints(t *testing.T) {
	const (
		simulated = "theta.x = { min = 0.01, max = 0.95 }\nobjective.cost = '0.04 / x'\n"
		logged    = simulated + "queue = { source = 'trace', trace = { file = 'a.csv', arrival = 'at', work = 'work', max_unreadable = 0.1 } }"
	)
	for _, c := range []struct {
		text, set           string
		sameGoal, sameQueue bool
	}{
		{simulated, "gradient.method=fdc", true, true},
		{simulated, "objective.cost=1/(25*x)", true, true},
		{simulated, "objective.cost=1/x", false, true},
		{simulated, "objective.target=2", false, true},
		{simulated, "theta.x.max=0.9", false, true},
		{simulated, "objective.measure=wait", true, false},
		{simulated, "queue.servers=2", true, false},
		{simulated, "queue.work.law=uniform", true, false},
		{simulated, "queue.load=2+sin(t)", true, false},
		{logged, "seed=7", true, true},
		{logged, "queue.trace.file=b.csv", true, false},
		{logged, "queue.trace.max_unreadable=0.2", true, false},
		{logged, "queue.trace.time_zone=Asia/Tokyo", true, false},
	} {
		a, b := problem.Of(configtest.Parse(t, c.text)), problem.Of(configtest.Parse(t, c.text, c.set))
		sameGoal, sameQueue := a.Fingerprint() == b.Fingerprint(), a.QueueFingerprint() == b.QueueFingerprint()
		if sameGoal != c.sameGoal || sameQueue != c.sameQueue {
			t.Errorf("%s: the same goal: %t, the same queue: %t", c.set, sameGoal, sameQueue)
		}
	}
}
