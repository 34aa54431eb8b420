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
// Plain seconds are read by [decimal.Seconds], as a log's are. A log's other spellings
// are not accepted: they take their unit, their zone or their order of day and month
// from the rows around them, and a job stands alone.
type stamp struct {
	queue.Time
	set bool
}

func (s *stamp) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	if s.takePlain(text) == len(text) {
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

// takePlain reads the plain seconds that text begins with, and returns their length, or 0.
func (s *stamp) takePlain(text []byte) (length int) {
	if len(text) < 2 || text[0] == '0' && text[1] != '.' { // JSON has no leading zeros
		return 0
	}
	sec, atto, length := decimal.Seconds(text)
	s.Sec, s.Frac = decimal.Split(sec, atto)
	s.set = length > 0
	return length
}

func timeOf(t time.Time) queue.Time {
	return queue.Time{Sec: t.Unix(), Frac: float64(t.Nanosecond()) / 1e9}
}
