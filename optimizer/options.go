package optimizer

// Options state the problem, and how to step. Only the region is required.
type Options struct {
	Region Region

	// Cost is added to the measure. It returns its value and, unless grad is nil,
	// stores its gradient there. Nil is 0.
	Cost func(theta, grad []float64) float64

	// HasTarget changes the problem to: minimize the cost alone, subject to the
	// measure being at most Target, which must be positive.
	HasTarget bool
	Target    float64

	// Step gives the gain γₙ of iteration n = 1, 2, …, which is applied exactly.
	// Nil is the automatic gain, which needs no tuning.
	Step func(n float64) float64

	// Average recommends the Polyak–Ruppert mean of the iterates.
	Average bool
}
