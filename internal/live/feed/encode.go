package feed

import (
	"encoding/json"
	"math"
	"strconv"

	"github.com/thetad/thetad/queue"
	"github.com/thetad/thetad/queue/trace"
)

// appendJob appends a row as docs/messages.md describes a job. A row that has no parameters
// of its own gets theta, unless that is nil.
func appendJob(dst []byte, row *trace.Row, parameters []string, theta json.RawMessage) []byte {
	dst = appendTime(append(dst, `{"arrival":`...), row.Arrival)
	if len(row.Visits) == 1 {
		dst, _ = appendVisit(append(dst, ','), row.Visits[0], row.Arrival)
	} else {
		dst = append(dst, `,"stages":[`...)
		reached := row.Arrival
		for _, v := range row.Visits {
			dst, reached = appendVisit(append(dst, '{'), v, reached)
			dst = append(dst, "},"...)
		}
		dst[len(dst)-1] = ']'
	}
	if row.Failed {
		dst = append(dst, `,"failed":true`...)
	}
	if row.Instance != "" {
		dst = appendText(append(dst, `,"instance":`...), row.Instance)
	}
	if row.StationName != "" {
		dst = appendText(append(dst, `,"station":`...), row.StationName)
	}
	if len(parameters) > 0 {
		dst = append(dst, `,"theta":{`...)
		for i, name := range parameters {
			dst = append(appendText(dst, name), ':')
			dst = strconv.AppendFloat(dst, row.Theta[i], 'g', -1, 64)
			dst = append(dst, ',')
		}
		dst[len(dst)-1] = '}'
	} else if theta != nil {
		dst = append(append(dst, `,"theta":`...), theta...)
	}
	return append(dst, '}')
}

// appendVisit also returns the visit's end. Rounding may have put a log's times
// slightly out of order, which the daemon does not allow.
func appendVisit(dst []byte, v queue.Visit, reached queue.Time) ([]byte, queue.Time) {
	if v.HasStart {
		reached = later(reached, v.Start)
		dst = append(appendTime(append(dst, `"start":`...), reached), ',')
	}
	reached = later(reached, v.End)
	return appendTime(append(dst, `"end":`...), reached), reached
}

func later(a, b queue.Time) queue.Time {
	if a.Before(b) {
		return b
	}
	return a
}

// appendTime appends seconds with nine decimals, more than one float64 holds of a date.
func appendTime(dst []byte, t queue.Time) []byte {
	const nanos = 1_000_000_000
	if t.Sec < 0 {
		return strconv.AppendFloat(dst, t.Sub(queue.Time{}), 'f', 9, 64)
	}
	fraction := int64(math.Round(t.Frac * nanos))
	dst = strconv.AppendInt(dst, t.Sec+fraction/nanos, 10)
	point := len(dst)
	dst = strconv.AppendInt(dst, nanos+fraction%nanos, 10) // its leading 1 keeps the zeros
	dst[point] = '.'
	return dst
}

func appendText(dst []byte, text string) []byte {
	quoted, _ := json.Marshal(text) // a string always can be
	return append(dst, quoted...)
}
