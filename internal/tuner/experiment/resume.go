package experiment

// Resume starts the search again from a setting that is known to suit the load that
// has come. The first trial lets the backlog drain.
func (e *Experiment) Resume(setting []float64) {
	e.restartAt(e.problem.Grid().Fit(setting))
	e.Aftermath = true
	e.Forget()
}
