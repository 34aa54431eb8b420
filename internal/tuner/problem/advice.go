package problem

import (
	"fmt"
	"slices"

	"github.com/thetad/thetad/internal/base/input"
)

// HasSteps reports whether a formula is a step function of θ, such as 1/round(workers).
func (p *Problem) HasSteps() bool {
	return slices.ContainsFunc(p.Parameters, func(q Parameter) bool { return q.StepsIn != "" })
}

// CheckSteps refuses a method that cannot see the steps of a formula. Between two
// steps nothing changes, so only an experiment that moves by whole steps can.
func (p *Problem) CheckSteps() error {
	for _, q := range p.Parameters {
		if q.StepsIn == "" || p.Experiment && q.Resolution > 0 {
			continue
		}
		remedy := fmt.Sprintf(`give theta.%s a resolution, the width of a step, and either write the formula without steps `+
			`or use gradient.method = "experiment"`, q.Name)
		if p.Experiment {
			remedy = fmt.Sprintf("give theta.%s a resolution, the width of a step, so that each trial crosses one", q.Name)
		} else if p.Logged {
			remedy = fmt.Sprintf("write the formula without steps and give theta.%s a resolution, or use thetad whatif", q.Name)
		}
		return input.Errorf(p.Place(q.StepsIn), "changes in steps as %s does, and a gradient cannot see a step: %s", q.Name, remedy)
	}
	return nil
}

// GoalWarnings say where minimizing the objective is probably not what is meant.
func (p *Problem) GoalWarnings() []string {
	measure := p.Gradient.Measure
	if !measure.Traits().HigherIsBetter {
		return nil
	}
	return []string{fmt.Sprintf(`%s: %s is %s, so minimizing it makes more of them wait: "wait" or "exceedance" is probably meant`,
		p.Place("objective.measure"), measure, measure.Traits().Description)}
}
