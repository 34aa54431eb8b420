package daemon

import (
	"math"
	"strings"
	"testing"

	"github.com/thetad/thetad/internal/bus/bustest"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

func TestAStandbyWithAnotherConfigurationWarnsAndKeepsTheRails(t *testing.T) {
	t.Parallel()
	const stride = "theta.service.max_fall=0.05"
	for name, c := range map[string]struct {
		leader, standby []string
		says            string
		end             float64
	}{
		"mode":             {[]string{stride, "live.mode=advise"}, []string{stride}, "the leader only advises", 0.5},
		"the leader's own": {[]string{stride, "live.mode=advise"}, nil, "max_fall", 0.5},
		"cost":             {[]string{stride}, []string{stride, "objective.cost=0.25/service"}, "cost", 1.0 / 3},
		"bounds":           {[]string{stride}, []string{stride, "theta.service.max=0.3", "theta.service.start=0.2"}, "bounds", 0.3},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := bustest.Start(t)
			leader := lead(t, on(server, intaketest.Config(t, c.leader...)))
			service := intaketest.NewService(leader.Config(), 1)
			leader.closeLoop(service, 2000)
			o := on(server, intaketest.Config(t, c.standby...))
			await := observed(t, &o)
			standby := launch(t, o)
			await(c.says)
			bustest.Eventually(t, "its metrics show the warning", func() bool {
				return strings.Contains(strings.Join(standby.Current().Warnings, " "), c.says)
			})

			leader.stop()
			if u := standby.closeLoop(service, 30_000); math.Abs(u.Theta["service"]-c.end) > 0.05 {
				t.Errorf("θ ends at %v, want %.3g", u.Theta, c.end)
			}
			updates := standby.trajectory()
			for i, u := range updates[1:] {
				if from := updates[i].Theta["service"]; from-u.Theta["service"] > 0.05+1e-12 {
					t.Errorf("update %d takes θ from %g to %v", u.Seq, from, u.Theta)
				}
			}
		})
	}
}
