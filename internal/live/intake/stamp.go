package intake

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/thetad/thetad/internal/base/decimal"
	"github.com/thetad/thetad/queue"
)

// maxSeconds is more than any clock shows, and less than an epoch in milliseconds.
const maxSeconds = 1e12

// stamp is a time in a job message: RFC 3339, or seconds.
//
// Plain decimals go through package decimal, as a log's do, and so give the same
// bits. A log's other spellings are not accepted: they take their unit, their zone or
// their order of day and month from the rows around them, and a job stands alone.
type stamp struct {
	queue.Time
	set bool
}

func (s *stamp) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	if t, length := plainSeconds(text); length == len(text) {
		s.Time, s.set = t, true
		return nil
	}
	if len(text) > 1 && text[0] == '"' {
		t, err := time.Parse(time.RFC3339, string(text[1:len(text)-1]))
		if err != nil {
			return fmt.Errorf("%.48q is not a time: give RFC 3339, or a number of seconds", text[1:len(text)-1])
		}
		s.Time, s.set = timeOf(t), true
		return nil
	}
	seconds, err := strconv.ParseFloat(string(text), 64)
	if err != nil || !(math.Abs(seconds) < maxSeconds) {
		return fmt.Errorf("%.48q is not a time: give RFC 3339, or seconds below %g", text, float64(maxSeconds))
	}
	s.Time, s.set = queue.Time{}.Add(seconds), true
	return nil
}

// plainSeconds reads the digits with a point that text begins with, and returns their length, or 0.
func plainSeconds(text []byte) (t queue.Time, length int) {
	const mostWhole = 12 // digits: below maxSeconds
	sec, whole := decimal.Whole(text)
	if whole == 0 || whole > mostWhole || whole == len(text) || text[whole] != '.' {
		return t, 0
	}
	atto, decimals := decimal.Fraction(text[whole+1:])
	if decimals == 0 {
		return t, 0
	}
	t.Sec, t.Frac = decimal.Split(sec, atto)
	return t, whole + 1 + decimals
}

func timeOf(t time.Time) queue.Time {
	return queue.Time{Sec: t.Unix(), Frac: float64(t.Nanosecond()) / 1e9}
}
