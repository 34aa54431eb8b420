package intake

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/thetad/thetad/queue"
)

// maxSeconds is more than any clock shows, and less than an epoch in milliseconds.
const maxSeconds = 1e12

// stamp is a time in a job message.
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

// plainSeconds reads the digits with a point that text begins with, and returns their
// length, or 0. It takes the two parts apart, since one float64 would round an epoch time to 238 ns.
func plainSeconds(text []byte) (t queue.Time, length int) {
	const mostWhole, mostDecimals = 12, 19 // digits: below maxSeconds, and that fit a uint64
	seconds, whole := digits(text, mostWhole)
	if whole == 0 || whole == len(text) || text[whole] != '.' {
		return t, 0
	}
	fraction, kept := digits(text[whole+1:], mostDecimals)
	if kept == 0 {
		return t, 0
	}
	_, further := digits(text[whole+1+kept:], len(text))
	return queue.Time{Sec: int64(seconds)}.Add(float64(fraction) / math.Pow10(kept)), whole + 1 + kept + further
}

// digits reads up to so many leading digits, and says how many there were.
func digits(text []byte, most int) (value uint64, n int) {
	for _, c := range text[:min(len(text), most)] {
		if c-'0' > 9 {
			break
		}
		value, n = 10*value+uint64(c-'0'), n+1
	}
	return value, n
}

func timeOf(t time.Time) queue.Time {
	return queue.Time{Sec: t.Unix(), Frac: float64(t.Nanosecond()) / 1e9}
}
