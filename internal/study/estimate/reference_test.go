package estimate_test

// finiteHorizon has exact values for the first jobs of an empty M/M/1 queue with
// arrival rate 1 and mean service time theta. The threshold is 2.
var finiteHorizon = []finiteRow{
	{"sojourn", 10, 0.3, 0.402498, 1.758834},
	{"sojourn", 10, 0.4, 0.595279, 2.101766},
	{"sojourn", 10, 0.5, 0.823475, 2.463399},
	{"sojourn", 10, 0.6, 1.087856, 2.822136},
	{"sojourn", 10, 0.7, 1.387237, 3.161132},
	{"sojourn", 10, 0.8, 1.719073, 3.470052},
	{"sojourn", 100, 0.3, 0.425948, 2.012078},
	{"sojourn", 100, 0.4, 0.659259, 2.703704},
	{"sojourn", 100, 0.5, 0.980000, 3.800001},
	{"sojourn", 100, 0.6, 1.443758, 5.641076},
	{"sojourn", 100, 0.7, 2.153166, 8.837015},
	{"sojourn", 100, 0.8, 3.280043, 14.072491},
	{"zero-wait", 10, 0.3, 0.742767, -0.798370},
	{"zero-wait", 10, 0.4, 0.665794, -0.738884},
	{"zero-wait", 10, 0.5, 0.595358, -0.668436},
	{"zero-wait", 10, 0.6, 0.532288, -0.592545},
	{"zero-wait", 10, 0.7, 0.476843, -0.516781},
	{"zero-wait", 10, 0.8, 0.428787, -0.445326},
	{"exceedance", 20, 0.3, 0.008061, 0.177215},
	{"exceedance", 20, 0.4, 0.041517, 0.505749},
	{"exceedance", 20, 0.5, 0.108787, 0.824839},
	{"exceedance", 20, 0.6, 0.202168, 1.017960},
	{"exceedance", 20, 0.7, 0.307553, 1.067993},
	{"exceedance", 20, 0.8, 0.412168, 1.010382},
}

type finiteRow struct {
	measure                  string
	horizon                  int
	theta, value, derivative float64
}

// steadyState has the mean squared errors, at 10³, 10⁴ and 10⁵ jobs, that an
// independent program finds for the rows of Tables 1 to 3 in L'Ecuyer, "Convergence
// rates for steady-state derivative estimators". The threshold is 1.
var steadyState = []steadyRow{
	{"sojourn", 0.25, "FDc", 1.0 / 2, 1.0 / 4, [3]float64{0.153, 0.0374, 0.0083}},
	{"sojourn", 0.25, "FDCc", 2.0 / 3, 1.0 / 3, [3]float64{0.0256, 0.00366, 0.000434}},
	{"sojourn", 0.25, "FDCc", 1, 1, [3]float64{0.0193, 0.00229, 0.00023}},
	{"sojourn", 0.25, "FDCc", 2, 2, [3]float64{0.0197, 0.00187, 0.000208}},
	{"sojourn", 0.25, "IPA", 1, 0, [3]float64{0.0201, 0.00214, 0.00021}},
	{"sojourn", 0.25, "IPA", 2, 0, [3]float64{0.019, 0.00186, 0.00022}},
	{"sojourn", 0.25, "LR", 1.0 / 3, 0, [3]float64{0.25, 0.0691, 0.0193}},
	{"sojourn", 0.25, "LRD", 1.0 / 3, 0, [3]float64{0.185, 0.0514, 0.0151}},
	{"sojourn", 0.25, "CLR", 1.0 / 2, 0, [3]float64{0.147, 0.0303, 0.00577}},
	{"sojourn", 0.25, "CLRD", 1.0 / 2, 0, [3]float64{0.106, 0.02, 0.00369}},
	{"sojourn", 0.25, "CLRD", 1, 0, [3]float64{0.156, 0.0349, 0.00803}},
	{"sojourn", 0.5, "FDc", 1.0 / 2, 1.0 / 4, [3]float64{3.78, 1.24, 0.346}},
	{"sojourn", 0.5, "FDCc", 2.0 / 3, 1.0 / 3, [3]float64{1.34, 0.266, 0.0401}},
	{"sojourn", 0.5, "FDCc", 1, 1, [3]float64{0.575, 0.0732, 0.00952}},
	{"sojourn", 0.5, "FDCc", 2, 2, [3]float64{0.43, 0.0485, 0.00518}},
	{"sojourn", 0.5, "IPA", 1, 0, [3]float64{0.565, 0.0764, 0.00912}},
	{"sojourn", 0.5, "IPA", 2, 0, [3]float64{0.416, 0.0462, 0.00526}},
	{"sojourn", 0.5, "LR", 1.0 / 3, 0, [3]float64{4.26, 2.43, 1.08}},
	{"sojourn", 0.5, "LRD", 1.0 / 3, 0, [3]float64{4.14, 2.42, 1.07}},
	{"sojourn", 0.5, "CLR", 1.0 / 2, 0, [3]float64{2.63, 0.851, 0.212}},
	{"sojourn", 0.5, "CLRD", 1.0 / 2, 0, [3]float64{2.58, 0.828, 0.204}},
	{"sojourn", 0.5, "CLRD", 1, 0, [3]float64{1.52, 0.361, 0.0819}},
	{"exceedance", 0.25, "FDc", 1.0 / 2, 1.0 / 4, [3]float64{4.27, 1.09, 0.252}},
	{"exceedance", 0.25, "FDCc", 2.0 / 3, 1.0 / 3, [3]float64{0.148, 0.0266, 0.00454}},
	{"exceedance", 0.25, "FDCc", 1, 1, [3]float64{1.2, 0.402, 0.119}},
	{"exceedance", 0.25, "FDCc", 2, 2, [3]float64{4.17, 1.83, 0.839}},
	{"exceedance", 0.25, "LR", 1.0 / 3, 0, [3]float64{0.0656, 0.0187, 0.00506}},
	{"exceedance", 0.25, "LRD", 1.0 / 3, 0, [3]float64{0.0571, 0.017, 0.00488}},
	{"exceedance", 0.25, "CLR", 1.0 / 2, 0, [3]float64{0.053, 0.0106, 0.00196}},
	{"exceedance", 0.25, "CLRD", 1.0 / 2, 0, [3]float64{0.0472, 0.00739, 0.00143}},
	{"exceedance", 0.25, "CLRD", 1, 0, [3]float64{0.0598, 0.013, 0.00343}},
}

type steadyRow struct {
	measure   string
	theta     float64
	estimator string
	p, gamma  float64
	mse       [3]float64
}

// regenerativeBias has the relative bias of regenerative LR for d(wait)/dλ on M/M/1,
// with the rate known, estimated, and estimated with the jackknife. It is an
// independent program's, over 40,000 repeats.
var regenerativeBias = []biasRow{
	{0.5, 100, [3]float64{-0.155, -0.195, -0.035}},
	{0.5, 1000, [3]float64{-0.012, -0.018, 0.005}},
	{0.8, 100, [3]float64{-0.386, -0.464, -0.199}},
	{0.8, 1000, [3]float64{-0.058, -0.074, -0.006}},
}

type biasRow struct {
	rate   float64
	cycles int
	bias   [3]float64
}
