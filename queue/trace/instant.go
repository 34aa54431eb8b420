package trace

import (
	"math/bits"

	"github.com/thetad/thetad/internal/base/decimal"
	"github.com/thetad/thetad/queue"
)

// instant is a time or a duration, exact to 18 decimals. So every spelling of a
// time gives the same bits, and end − sojourn ties with an equal arrival.
type instant struct {
	sec  int64
	atto int64 // in [0, attos)
}

const (
	attos      = decimal.Attos
	maxSeconds = 1 << 61 // so that sums and differences fit

	hour = 3600
	day  = 24 * hour
	year = 365 * day
)

func (t instant) plus(u instant) instant {
	if t.atto+u.atto >= attos {
		return instant{t.sec + u.sec + 1, t.atto + u.atto - attos}
	}
	return instant{t.sec + u.sec, t.atto + u.atto}
}

func (t instant) minus(u instant) instant {
	if t.atto < u.atto {
		return instant{t.sec - u.sec - 1, t.atto - u.atto + attos}
	}
	return instant{t.sec - u.sec, t.atto - u.atto}
}

func (t instant) before(u instant) bool { return t.sec < u.sec || t.sec == u.sec && t.atto < u.atto }

func (t instant) seconds() float64 { return float64(t.sec) + float64(t.atto)/attos }

func (t instant) time() queue.Time {
	sec, frac := decimal.Split(t.sec, t.atto)
	return queue.Time{Sec: sec, Frac: frac}
}

// scale is a unit of factor × 10^exponent seconds.
type scale struct {
	factor   int64
	exponent int
}

// instant returns so many units. It fails if that is out of range.
func (n *number) instant(unit scale) (instant, bool) {
	var t instant
	point := n.point + unit.exponent // digits before the decimal point
	for i := range point {
		if t.sec > maxSeconds/10 {
			return t, false
		}
		t.sec *= 10
		if i < len(n.digits) {
			t.sec += int64(n.digits[i] - '0')
		}
	}
	if point < 0 {
		t.atto, _ = decimal.Fraction(n.digits)
		t.atto /= decimal.Pow10[min(-point, decimal.Places)]
	} else if point < len(n.digits) {
		t.atto, _ = decimal.Fraction(n.digits[point:])
	}
	if unit.factor > 1 {
		if t.sec > maxSeconds/unit.factor {
			return t, false
		}
		hi, lo := bits.Mul64(uint64(t.atto), uint64(unit.factor))
		carry, atto := bits.Div64(hi, lo, attos)
		t = instant{t.sec*unit.factor + int64(carry), int64(atto)}
	}
	inRange := t.sec <= maxSeconds
	if n.negative {
		t = instant{}.minus(t)
	}
	return t, inRange
}

func abs(n int64) int64 { return max(n, -n) }
