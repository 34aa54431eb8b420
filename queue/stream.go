package queue

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/bits"
)

// Stream is a sequence of random numbers, and a source for math/rand/v2.
//
// It is xoshiro256++ (Blackman and Vigna, "Scrambled linear pseudorandom number
// generators"). The standard generators would do as well statistically, but a
// call through their interface costs more than serving a job does.
type Stream struct{ a, b, c, d uint64 }

// NewStream returns the stream of that name. Streams whose names differ are
// independent, and none depends on which others exist.
func NewStream(seed, run uint64, purpose string) *Stream {
	le := binary.LittleEndian
	name := le.AppendUint64(le.AppendUint64(nil, seed), run)
	h := sha256.Sum256(append(name, purpose...))
	return &Stream{le.Uint64(h[0:]), le.Uint64(h[8:]), le.Uint64(h[16:]), le.Uint64(h[24:])}
}

// Uint64 returns the next 64 random bits.
func (s *Stream) Uint64() (u uint64) {
	u, *s = s.next()
	return u
}

// Float64 returns a number drawn uniformly from [0, 1).
func (s *Stream) Float64() float64 { return float64(s.Uint64()>>11) * 0x1p-53 }

// next works on values, so that a loop keeps the state in registers.
func (s Stream) next() (uint64, Stream) {
	c, d := s.c^s.a, s.d^s.b
	return bits.RotateLeft64(s.a+s.d, 23) + s.a, Stream{s.a ^ d, s.b ^ c, c ^ s.b<<17, bits.RotateLeft64(d, 45)}
}

// exponentials fills xs with exponential variates of the given mean, by
// Marsaglia and Tsang, "The ziggurat method for generating random variables".
func (s *Stream) exponentials(xs []float64, mean float64) {
	for {
		n, layer, x := s.inner(xs, mean)
		if n == len(xs) {
			return
		}
		xs[n], xs = s.overhang(layer, x)*mean, xs[n+1:]
	}
}

// inner fills xs for as long as the draws fall wholly under the curve, as 98% do.
// It returns how many did, and the draw that did not. With no call in it, the
// loop runs in registers.
func (s *Stream) inner(xs []float64, mean float64) (n int, layer uint8, x float64) {
	state, z := *s, ziggurat
	for ; n < len(xs); n++ {
		var u uint64
		u, state = state.next()
		layer = uint8(u)
		x = float64(int64(u>>11)) * z[layer].unit
		if x >= z[layer].inner {
			break
		}
		xs[n] = x * mean
	}
	*s = state
	return n, layer, x
}

// overhang finishes a draw that fell where its layer juts out over the next.
func (s *Stream) overhang(i uint8, x float64) float64 {
	var again [1]float64
	layer := &ziggurat[i]
	if i > 0 && layer.under(x, layer.bottom+s.Float64()*layer.height) {
		return x
	}
	s.exponentials(again[:], 1)
	if i == 0 {
		return layer.inner + again[0] // the tail has no memory
	}
	return again[0]
}

// A layer is one of 256 rectangles of equal area that together cover e⁻ˣ.
type layer struct {
	unit           float64 // its width over 2⁵³
	inner          float64 // the width of the layer above
	bottom, height float64
}

// under reports whether y < e⁻ˣ, for a point of the layer. That is bottom·eᵈ at a distance
// d from its right edge, and 1 + d ≤ eᵈ ≤ 1/(1 − d) mostly spares the exponential.
func (l *layer) under(x, y float64) bool {
	d := l.unit*0x1p53 - x
	return y < l.bottom*(1+d) || y*(1-d) < l.bottom && y < math.Exp(-x)
}

var ziggurat = func() *[256]layer {
	const r = 7.69711747013104972 // where the tail begins
	area := (r + 1) * math.Exp(-r)
	var z [256]layer
	width, bottom := r+1, 0.0
	for i := range z {
		height := area / width
		inner := max(-math.Log(bottom+height), 0)
		z[i] = layer{unit: width * 0x1p-53, inner: inner, bottom: bottom, height: height}
		width, bottom = inner, bottom+height
	}
	return &z
}()
