// Package decimal reads the decimal seconds of logs and of live jobs. It
// keeps the whole seconds and their fraction apart, since one float64 would round an
// epoch time to 238 ns.
package decimal

const (
	// Places is the most digits that always fit an int64.
	Places = 18
	// Attos is the attoseconds in a second. A fraction is counted in these.
	Attos = 1e18
)

// Pow10 holds the powers of ten that fit an int64.
var Pow10 = [Places + 1]int64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18}

// Seconds reads the time that text begins with, if that is spelt as most are: up to
// twelve digits, a point and decimals. It returns the length of that, or else 0.
func Seconds(text []byte) (sec, atto int64, length int) {
	const mostDigits = 12 // more are beyond any clock
	sec, digits := Whole(text)
	if digits == 0 || digits > mostDigits || digits == len(text) || text[digits] != '.' {
		return 0, 0, 0
	}
	atto, decimals := Fraction(text[digits+1:])
	if decimals == 0 {
		return 0, 0, 0
	}
	return sec, atto, digits + 1 + decimals
}

// Whole reads the digits that text begins with, and says how many there are.
// The value is right for up to [Places] of them.
func Whole(text []byte) (value int64, length int) {
	for i, c := range text {
		if c-'0' > 9 {
			return value, i
		}
		value = 10*value + int64(c-'0')
	}
	return value, len(text)
}

// Fraction is like [Whole] for the digits after a decimal mark. Those beyond [Places] add nothing.
func Fraction(text []byte) (atto int64, length int) {
	value, length := Whole(text)
	if length > Places {
		value, _ = Whole(text[:Places])
	}
	return value * Pow10[max(Places-length, 0)], length
}

// Split returns the whole seconds of a time, and the rest as a float64 below 1.
func Split(sec, atto int64) (int64, float64) {
	if frac := float64(atto) / Attos; frac < 1 {
		return sec, frac
	}
	return sec + 1, 0
}
