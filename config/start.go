package config

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/thetad/thetad/optimizer"
	"github.com/thetad/thetad/queue"
)

// Start returns the first θ of a run. Parameters without a start are drawn
// uniformly from where the bounds, the constraints and the given starts allow.
func (c *Config) Start(run uint64) []float64 { return c.draw(c.startRegion(), run) }

// Draw returns the first θ that a run would have if no start were given.
func (c *Config) Draw(run uint64) []float64 { return c.draw(c.Optimizer.Region, run) }

func (c *Config) draw(region optimizer.Region, run uint64) []float64 {
	random := rand.New(queue.NewStream(c.Seed, run, "start"))
	theta := inBox(region, random)
	if len(region.Constraints) > 0 {
		newWalk(region, random).settle(theta)
	}
	return theta
}

// startRegion is the region with each parameter that has a start held at it.
func (c *Config) startRegion() optimizer.Region {
	region := c.Optimizer.Region
	region.Min, region.Max = slices.Clone(region.Min), slices.Clone(region.Max)
	for i, p := range c.Parameters {
		if p.HasStart {
			region.Min[i], region.Max[i] = p.Start, p.Start
		}
	}
	return region
}

func inBox(region optimizer.Region, random *rand.Rand) []float64 {
	theta := make([]float64, len(region.Min))
	for i, lo := range region.Min {
		theta[i] = min(lo+random.Float64()*(region.Max[i]-lo), region.Max[i])
	}
	return theta
}

// A walk samples a region by hit-and-run: it moves again and again to a uniform
// point of a random chord, and so tends to the uniform law (Smith, "Efficient
// Monte Carlo procedures for generating points uniformly distributed over
// bounded regions"). Projecting a point of the box would pile starts on the edges.
type walk struct {
	optimizer.Region
	random  *rand.Rand
	moving  []int       // the parameters that are in a constraint and not fixed
	normals [][]float64 // orthonormal, to the planes of the equalities
}

func newWalk(region optimizer.Region, random *rand.Rand) *walk {
	w := &walk{Region: region, random: random}
	for _, c := range region.Constraints {
		normal := make([]float64, len(region.Min))
		for _, p := range c.Sum {
			if region.Min[p] < region.Max[p] {
				normal[p] = 1
				w.moving = append(w.moving, p)
			}
		}
		if c.Equal && w.flatten(normal) {
			w.normals = append(w.normals, normal)
		}
	}
	slices.Sort(w.moving)
	w.moving = slices.Compact(w.moving)
	return w
}

// negligible is the size below which a part of a unit vector is rounding.
const negligible = 1e-9

// flatten makes d a unit vector that keeps the equalities, if anything of it is left.
func (w *walk) flatten(d []float64) bool {
	for _, normal := range w.normals {
		floats.AddScaled(d, -floats.Dot(d, normal), normal)
	}
	length := floats.Norm(d, 2)
	floats.Scale(1/max(length, negligible), d)
	return length > negligible
}

// settle moves a point of the box to a uniform point of the region.
func (w *walk) settle(theta []float64) {
	w.Project(theta)
	d := make([]float64, len(theta))
	for range 200 * len(w.moving) {
		// Raise one parameter, or trade one for another.
		clear(d)
		d[w.moving[w.random.IntN(len(w.moving))]] = -1
		d[w.moving[w.random.IntN(len(w.moving))]] = 1
		if w.random.IntN(2) == 0 {
			for i := range d {
				d[i] = max(d[i], 0)
			}
		}
		if !w.flatten(d) {
			continue
		}
		if from, to := w.chord(theta, d); from < to {
			floats.AddScaled(theta, from+w.random.Float64()*(to-from), d)
		}
	}
	w.Project(theta) // undoes the rounding
}

// chord returns the range of s for which theta + s·d is in the region.
func (w *walk) chord(theta, d []float64) (from, to float64) {
	from, to = math.Inf(-1), math.Inf(1)
	keep := func(slope, room float64) { // slope·s ≤ room
		if slope > negligible {
			to = min(to, room/slope)
		} else if slope < -negligible {
			from = max(from, room/slope)
		}
	}
	for _, p := range w.moving {
		keep(d[p], w.Max[p]-theta[p])
		keep(-d[p], theta[p]-w.Min[p])
	}
	for _, c := range w.Constraints {
		if !c.Equal {
			keep(sumOf(c, d), c.Bound-sumOf(c, theta))
		}
	}
	return from, to
}
