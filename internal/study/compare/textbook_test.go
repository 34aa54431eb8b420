package compare

import (
	"math"
	"strings"
	"testing"

	"github.com/thetad/thetad/config"
)

// A textbook is the algorithm of L'Ecuyer, Giroux and Glynn for the cost 1/θ,
// written straight from their equations and sharing no code with the estimators.
type textbook struct {
	gaps, works []float64
	sojourn     float64 // of the last job
	accumulator float64 // IPA's
	sides       [2]struct{ theta, sojourn float64 }
}

// A subrun is the means over t jobs that the estimators are made of.
type subrun struct {
	sojourn, ipa float64
	score        float64 // the sum, (12)
	decomposed   float64 // (18), with the baseline taken off
}

func (b *textbook) serve(from, t int, θ, baseline float64) (s subrun) {
	for i := from; i < from+t; i++ {
		if b.sojourn <= b.gaps[i] {
			b.accumulator = 0
		}
		b.sojourn = max(b.sojourn-b.gaps[i], 0) + θ*b.works[i] // (15)
		b.accumulator += b.works[i]                            // (19)
		s.score += (b.works[i] - 1) / θ
		s.sojourn += b.sojourn / float64(t)
		s.ipa += b.accumulator / float64(t)
		s.decomposed += (b.sojourn - baseline) * s.score / float64(t)
	}
	return s
}

func project(θ float64) float64 { return min(max(θ, 0.01), 0.95) }

// estimate returns the derivative of the mean sojourn in iteration n.
func (b *textbook) estimate(method, form string, from, t int, θ, n float64) float64 {
	baseline := 0.0
	if strings.Contains(form, "C") {
		baseline = 1
	}
	if method == "FDC" {
		nearest := b.sides[0]
		if math.Abs(b.sides[1].theta-θ) < math.Abs(nearest.theta-θ) {
			nearest = b.sides[1]
		}
		b.sojourn = nearest.sojourn
	}
	if strings.Contains(form, "0") {
		b.sojourn = 0
	} else if form == "Z" {
		b.accumulator = 0
	}

	switch method {
	case "FD": // (7)
		lo, hi := project(θ-0.1*math.Pow(n, -1.0/6)), project(θ+0.1*math.Pow(n, -1.0/6))
		below := b.serve(from, t, lo, 0)
		return (b.serve(from+t, t, hi, 0).sojourn - below.sojourn) / (hi - lo)
	case "FDC":
		start, c, means := b.sojourn, 0.1*math.Pow(n, -1.0/5), [2]float64{}
		if form == "NN" {
			c = 0.001 / (n * n)
		}
		for i, side := range []float64{project(θ - c), project(θ + c)} {
			b.sojourn = start
			means[i] = b.serve(from, t, side, 0).sojourn
			b.sides[i].theta, b.sides[i].sojourn = side, b.sojourn
		}
		return (means[1] - means[0]) / (b.sides[1].theta - b.sides[0].theta)
	}
	switch s := b.serve(from, t, θ, baseline); {
	case method == "IPA":
		return s.ipa
	case strings.Contains(form, "D"):
		return s.decomposed
	default: // (16)
		return (s.sojourn - baseline) * s.score
	}
}

func textbookRun(t *testing.T, c *config.Config, run uint64) float64 {
	b := &textbook{}
	source, _ := c.Open(run)
	for len(b.gaps) < int(c.Budget) {
		jobs, err := source.Next(math.MaxInt)
		if err != nil {
			t.Fatal(err)
		}
		b.gaps, b.works = append(b.gaps, jobs.Gap...), append(b.works, jobs.Work...)
	}
	name, _, _ := strings.Cut(c.Variant, ",")
	method, form, _ := strings.Cut(name, "-")
	θ := c.Start(run)[0]
	for n, from := 1.0, 0; ; n++ {
		size := int(math.Round(c.Batch(n)))
		to := from + size
		if method == "FD" {
			to += size
		}
		if to > len(b.gaps) {
			return θ
		}
		θ, from = project(θ-(b.estimate(method, form, from, size, θ, n)-1/(θ*θ))/n), to // (5)
	}
}

// On the same jobs, each row that counts its batches in jobs ends where the
// paper's equations do.
func TestRunsFollowThePapersEquations(t *testing.T) {
	sets := []string{"compare.runs=3", "optimizer.budget=10000"}
	r := run(t, example("cost-1"), sets...)
	for i, c := range load(t, example("cost-1"), sets...).Variants {
		if c.Batch == nil || c.Gradient.Method.Regenerative() {
			continue
		}
		for run, got := range r.Variants[i].Finals["service"] {
			if want := textbookRun(t, c, uint64(run)); math.Abs(got-want) > 1e-7 {
				t.Errorf("%s, run %d: θ = %.9f, want %.9f", c.Variant, run, got, want)
			}
		}
	}
}
