// Package queue describes jobs and the queues that serve them.
//
// A job does not depend on the setting θ. It is a gap since the previous arrival
// and an amount of work, and a [Model] says how θ turns these into times. So the
// same [Jobs] can be pushed through a [Replay] at any θ, wherever they came
// from: drawn from laws by [Simulated], or recovered from observed times by [Undo].
package queue
