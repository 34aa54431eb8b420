// Race estimates a derivative of something that is not a queue, and that jumps.
//
// X₁ is exponential with mean θ, and X₂ with mean 1. The chance that X₁ comes first
// is 1/(1 + θ), with derivative −1/4 at θ = 1. A sample of it is 0 or 1, so plain
// IPA finds a derivative of 0. Each smoothing replaces the sample by a conditional
// expectation (L'Ecuyer and Perron, "On the convergence rates of IPA and FDC
// derivative estimators", section 5.2).
//
//	go run ./examples/race
package main

import (
	"fmt"
	"log"
	"math"

	"github.com/thetad/thetad/gradient"
	"github.com/thetad/thetad/queue"
)

const theta0 = 1.0

// A race turns θ, X₁/θ and X₂ into a reward and its derivative.
type race func(θ, e, x2 float64) (reward, derivative float64)

// Sample implements [gradient.System].
func (f race) Sample(theta []float64, r *gradient.Random, grad []float64) float64 {
	reward, derivative := f(theta[0], r.ExpFloat64(), r.ExpFloat64())
	if grad != nil {
		grad[0] = derivative
	}
	return reward
}

// plain is 1 if X₁ wins.
func plain(θ, e, x2 float64) (reward, derivative float64) {
	if θ*e < x2 {
		return 1, 0
	}
	return 0, 0
}

// givenFirst is S1, the chance that X₂ exceeds this X₁.
func givenFirst(θ, e, _ float64) (reward, derivative float64) {
	chance := math.Exp(-θ * e)
	return chance, -e * chance
}

// givenSecond is S2, the chance that X₁ is below this X₂.
func givenSecond(θ, _, x2 float64) (reward, derivative float64) {
	loses := math.Exp(-x2 / θ)
	return 1 - loses, -x2 / (θ * θ) * loses
}

// givenWinner is S3, the chance given X₁ and who wins at θ₀. Below θ₀ only a loss
// can turn, and above it only a win, so at θ₀ each side has a derivative of its own.
func givenWinner(left bool) race {
	return func(θ, e, x2 float64) (reward, derivative float64) {
		won, below := theta0*e < x2, θ < theta0 || θ == theta0 && left
		chance, atTheta0 := math.Exp(-θ*e), math.Exp(-theta0*e)
		switch {
		case below && won:
			return 1, 0
		case below:
			return (chance - atTheta0) / (1 - atTheta0), -e * chance / (1 - atTheta0)
		case won:
			return chance / atTheta0, -e * chance / atTheta0
		default:
			return 0, 0
		}
	}
}

// scored is the plain race, with X₁ drawn so that the library has its likelihood ratio.
type scored struct{ exponential queue.Law }

func (s scored) Laws() []queue.Law { return []queue.Law{s.exponential} }

func (scored) Sample(_ []float64, r *gradient.Random, _ []float64) float64 {
	reward, _ := plain(1, r.Scaled(0), r.ExpFloat64())
	return reward
}

// A row is what one estimator found. The variance is that of a single sample.
type row struct {
	name                 string
	derivative, variance float64
}

func table(samples int64) ([]row, error) {
	exponential, err := queue.NewLaw(queue.Exponential, 1, 1)
	if err != nil {
		return nil, err
	}
	n := float64(samples)
	var rows []row
	for _, e := range []struct {
		name   string
		system gradient.System
		method gradient.Method
		delta  float64
	}{
		{"IPA", race(plain), gradient.IPA, 0},
		{"FDC", race(plain), gradient.FDC, math.Pow(n, -1.0/3)},
		{"LR", scored{exponential}, gradient.LR, 0},
		{"FDC-S1", race(givenFirst), gradient.FDC, 1 / n},
		{"FDC-S2", race(givenSecond), gradient.FDC, 1 / n},
		{"FDC-S3", givenWinner(true), gradient.FDC, 1 / n},
		{"IPA-S1", race(givenFirst), gradient.IPA, 0},
		{"IPA-S2", race(givenSecond), gradient.IPA, 0},
		{"IPA-S3L", givenWinner(true), gradient.IPA, 0},
		{"IPA-S3R", givenWinner(false), gradient.IPA, 0},
	} {
		sampler, err := gradient.NewSampler(e.system, gradient.Options{
			Method: e.method, Min: []float64{0.5}, Max: []float64{1.5}, Seed: 1,
			Delta: func(float64) float64 { return e.delta },
		})
		if err != nil {
			return nil, err
		}
		estimate := sampler.Estimate([]float64{theta0}, samples)
		rows = append(rows, row{e.name, estimate.Gradient[0], estimate.Variance[0] * n})
	}
	return rows, nil
}

func main() {
	const samples = 1_000_000
	rows, err := table(samples)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%-8s  %10s  %8s  %s\n", "", "derivative", "± 95%", "variance of one sample")
	for _, r := range rows {
		fmt.Printf("%-8s  %10.5f  %8.5f  %.4g\n", r.name, r.derivative, 1.96*math.Sqrt(r.variance/samples), r.variance)
	}
	fmt.Printf("%-8s  %10.5f\n", "exact", -1/((1+theta0)*(1+theta0)))
}
