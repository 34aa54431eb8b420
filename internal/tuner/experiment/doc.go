// Package experiment finds the best θ with no model of the queue. It asks for one
// setting after another, and compares the delays that the jobs really had.
//
// A trial is the time spent at one setting. A trial at the recommended θ, the
// centre, is a hold; one beside it is a side. There are two stages:
//
//   - The search takes long strides from the start, for as long as each is an
//     improvement (search.go). It is also the way out of an overload.
//   - Then come rounds. A round is a hold and, for each parameter, a side below
//     and a side above the centre in random order (round.go). Their difference is
//     the gradient Y of Kiefer and Wolfowitz, "Stochastic estimation of the maximum
//     of a regression function", and the optimizer steps θ ← π(θ − γ·Y). The gain γ
//     comes from cost.go or, under a target, from target.go.
//
// A trial that does too much harm is ended early (trial.go), and a fence then keeps θ
// away from its setting for a while (space.go).
//
// Lengths in θ are given in sizes of the parameter (see [numeric.Size]), and
// lengths of trials in jobs and sojourns, so that nothing here has a unit. Changes of
// the objective are given in its scale, which is about the objective itself.
//
// The package has no clock, and never learns what was published. It sees which θ
// the jobs had, and nothing else, so the same jobs give the same result.
package experiment
