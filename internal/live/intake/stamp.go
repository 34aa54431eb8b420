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
	if s.Time, s.set = plainSeconds(text); s.set {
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

// plainSeconds reads digits with perhaps a point. It takes the two parts apart,
// since one float64 would round an epoch time to 238 ns.
func plainSeconds(text []byte) (t queue.Time, ok bool) {
	i := 0
	for ; i < len(text) && i < 12 && text[i]-'0' <= 9; i++ {
		t.Sec = 10*t.Sec + int64(text[i]-'0')
	}
	if i == 0 || i == len(text) || text[i] != '.' {
		return t, i > 0 && i == len(text)
	}
	var fraction uint64
	digits := 0
	for _, c := range text[i+1:] {
		if c-'0' > 9 {
			return t, false
		}
		if digits < 19 {
			fraction, digits = 10*fraction+uint64(c-'0'), digits+1
		}
	}
	return t.Add(float64(fraction) / math.Pow10(digits)), true
}

func timeOf(t time.Time) queue.Time {
	return queue.Time{Sec: t.Unix(), Frac: float64(t.Nanosecond()) / 1e9}
}
