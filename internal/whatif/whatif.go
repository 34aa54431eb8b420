// Package whatif estimates the objective and its gradient over the whole range
// of θ, from one run or one log.
package whatif

import (
	"context"
	"errors"

	"github.com/thetad/thetad/config"
)

// Run draws the curves of a configuration.
func Run(_ context.Context, _ *config.Config) (*Result, error) {
	return nil, errors.ErrUnsupported
}

// CheckCounterpart reports whether [Counterpart] is valid for the configuration.
func CheckCounterpart(_ *config.Config) error { return errors.ErrUnsupported }

// Counterpart solves the regenerative stochastic counterpart of one run: it
// simulates c.Budget jobs at c.Start(run), and returns the θ that is best on the
// reliable part of the curve that they give, and the number of jobs it took.
func Counterpart(_ context.Context, _ *config.Config, _ uint64) (theta []float64, jobs int64, err error) {
	return nil, 0, errors.ErrUnsupported
}
