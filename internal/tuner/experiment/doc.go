// Package experiment finds the best θ with no model of the queue. It asks for one
// setting after another, and goes by the latencies that the jobs really had.
//
//	jobs ─┬─▶ load ──────────────────────┐
//	      └─▶ trial ─▶ step law ─ step ─▶ policy ─▶ setting
//
// The load (load.go) is the arrival rate. The policy (policy.go) gives θ for each load,
// and its value at the present one is the centre. A trial (trial.go) holds the centre, or
// a side beside it, for some jobs. A step law turns what they showed into a step
// θ ← π(θ − γ·Y): cost.go under a cost, and target.go under a target.
//
// Lengths in θ are given in sizes of the parameter (see [numeric.Size]). For a rate or
// a time, that makes them changes of log θ. Lengths of trials are given in jobs.
//
// The package never learns what was published. It sees which θ the jobs had, and
// nothing else, so the same jobs give the same result.
//
// # Rules, and the tests that need them
//
// Each of these rules beyond the plain methods has a test that fails without it. Quoted
// names are situations, and Accuracy stands for the daemon's ExperimentAccuracy tests in full.
//
//	load from the quickest job's arrival     TestLoad, TestReplicasThatAreDealtRequestsTooSoon
//	load does not fall during a miss         "two of three log shippers lost", Accuracy after a change: quota
//	no power from noise in the load          TestASteadyLoadTeachesNoPower
//	gain by the largest burst                TestChanceBurstsDoNotKeepThetaHigh
//	one gain for all of a chance burst       TestChanceBurstsDoNotKeepThetaHigh
//	higher gain, less margin without bursts  Accuracy under a target: cache
//	a burst is forgotten in a quiet miss     Accuracy under a target: plain, from overload
//	or when it was very long                 Accuracy under a target: cache, from overload
//	gain by the lag                          "a later log"
//	and by live.settle                       TestAboveAnAutoscalerAccuracy
//	extra for a backlog                      "a worse release"
//	least rise in a lasting burst            "a slow dependency"
//	gain and band by the price of a change   "a cold start"
//	margin for the debt of changes           TestGustsOfLoadDoNotBreakTheTarget
//	the compass, and its jam                 TestATargetOnAPipeline
//	its reach                                TestAnUnreachableTargetKeepsThetaNearItsBest
//	its longer sides for one parameter       TestTheWayAgainstTheCostIsFoundSoon
//	long strides                             TestASearchLeavesAnOverloadSoon
//	a second search                          TestMisleadingInput
//	k − 1 while Y keeps its sign             Accuracy under a cost: sharing
//	and the steps keep theirs                TestAnExperimentOnAPipeline
//	only a better side on a coarse grid      TestScripts/steps
//	a second look at a growing backlog       TestTrialEndings
//
// No test needs one further rule: a hold goes by the real length of a side. Without
// that, summaries pay a fifth more on the service "closed".
package experiment
