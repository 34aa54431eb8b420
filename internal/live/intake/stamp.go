package intake

import (
	"bytes"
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
	s.Time, s.set = plainSeconds(text)
	if s.set {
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

// plainSeconds reads digits with a point. It takes the two parts apart,
// since one float64 would round an epoch time to 238 ns.
func plainSeconds(text []byte) (queue.Time, bool) {
	const mostDecimals = 19 // that fit a uint64
	whole, decimals, _ := bytes.Cut(text, []byte("."))
	kept := min(len(decimals), mostDecimals)
	seconds, err := strconv.ParseUint(string(whole), 10, 64)
	if err != nil || seconds >= maxSeconds || kept == 0 || len(bytes.TrimLeft(decimals[kept:], "0123456789")) > 0 {
		return queue.Time{}, false
	}
	fraction, err := strconv.ParseUint(string(decimals[:kept]), 10, 64)
	return queue.Time{Sec: int64(seconds)}.Add(float64(fraction) / math.Pow10(kept)), err == nil
}

func timeOf(t time.Time) queue.Time {
	return queue.Time{Sec: t.Unix(), Frac: float64(t.Nanosecond()) / 1e9}
}
