// Agelimit tunes a model that is not a queue: a plant whose components are
// replaced when they fail or grow too old (L'Ecuyer, "Two approaches for estimating
// the gradient in functional form", section 3.2).
//
// IPA and the optimizer find the best age limit. IPA-LR then draws the cost against
// the mean repair time, from one simulation.
//
//	go run ./examples/agelimit
package main

import (
	"fmt"
	"io"
	"log"
	"math"
	"os"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/optimizer"
	"github.com/thetad/thetad/queue"
)

var (
	limits      = optimizer.Region{Min: []float64{0.1}, Max: []float64{2}}
	repairTimes = optimizer.Region{Min: []float64{0.05}, Max: []float64{0.2}}
)

// newPlant returns three components, of which two must work.
func newPlant() (*plant, error) {
	exponential, err := queue.NewLaw(queue.Exponential, 1, 1)
	return &plant{
		components: 3, needed: 2, wear: 3, failureCost: 2, downCost: 10, horizon: 4,
		meanRepair: 0.1, repairs: exponential,
	}, err
}

// bestLimit runs stochastic approximation, with the automatic gain, for so many samples.
func bestLimit(p *plant, samples int64, seed uint64) (*optimizer.Optimizer, error) {
	sampler, err := gradient.NewSampler((*byAgeLimit)(p), gradient.Options{
		Method: gradient.IPA, Min: limits.Min, Max: limits.Max, Seed: seed, Curvature: true,
	})
	if err != nil {
		return nil, err
	}
	o, err := optimizer.New([]float64{1}, optimizer.Options{Region: limits})
	const batch = 32
	for n := int64(0); n < samples && err == nil; n += batch {
		e := sampler.Estimate(o.Theta(), batch)
		err = o.Step(&optimizer.Observation{Size: e.Weight, Value: e.Value, Gradient: e.Gradient, Curvature: e.Curvature})
	}
	return o, err
}

// repairCurve estimates the cost at other mean repair times, from samples at the plant's.
func repairCurve(p *plant, samples int64, points [][]float64) ([]gradient.Point, error) {
	sampler, err := gradient.NewSampler((*byRepairTime)(p), gradient.Options{
		Method: gradient.IPA, Min: repairTimes.Min, Max: repairTimes.Max,
	})
	if err != nil {
		return nil, err
	}
	return sampler.Curve([]float64{p.meanRepair}, samples, points)
}

func run(w io.Writer, samples int64) error {
	p, err := newPlant()
	if err != nil {
		return err
	}
	o, err := bestLimit(p, samples, 1)
	if err != nil {
		return err
	}
	p.limit = o.Recommended()[0]
	fmt.Fprintf(w, "The best age limit is %.3f, at a cost rate of %.3f.\n", p.limit, o.Measure())

	_, err = gradient.NewSampler((*byAgeLimit)(p), gradient.Options{Method: gradient.LR, Min: limits.Min, Max: limits.Max})
	fmt.Fprintf(w, "For the age limit, %v.\n\n", err)

	points := [][]float64{{0.05}, {0.06}, {0.08}, {0.1}, {0.11}, {0.12}, {0.15}, {0.2}}
	curve, err := repairCurve(p, samples, points)
	if err != nil {
		return err
	}
	fmt.Fprintln(w, "mean repair  cost rate  derivative")
	for i, pt := range curve {
		margin := fmt.Sprintf("± %.2f", 1.96*math.Sqrt(pt.Variance[0]))
		if !pt.Reliable {
			margin = "not reliable"
		}
		fmt.Fprintf(w, "%11.2f  %9.3f  %10.2f  %s\n", points[i][0], pt.Value, pt.Gradient[0], margin)
	}
	return nil
}

func main() {
	if err := run(os.Stdout, 200_000); err != nil {
		log.Fatal(err)
	}
}
