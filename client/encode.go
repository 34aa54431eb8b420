package client

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"time"
)

const (
	// maxMessage bounds a message of jobs, in bytes. Larger ones are no faster.
	maxMessage = 256 << 10
	// headerRoom is what the headers may take of the server's max_payload.
	headerRoom = 256
)

// An encoder writes job messages. Unlike encoding/json it allocates nothing for a
// job, and writes θ once for all the jobs in a row that share it.
type encoder struct {
	instance  []byte // the field, with its comma; or empty
	theta     Theta
	thetaJSON []byte
	message   []byte
}

func newEncoder(instance string) *encoder {
	e := &encoder{}
	if instance != "" {
		e.instance = appendString([]byte(`,"instance":`), instance)
	}
	return e
}

// encode returns a message of the first n jobs, which is valid until the next call.
// It has at most limit bytes, unless one job alone takes more.
func (e *encoder) encode(jobs []Job, limit int) (message []byte, n int) {
	b := e.message[:0]
	b = append(b, '[')
	for ; n < len(jobs); n++ {
		full := len(b)
		b = append(e.appendJob(b, &jobs[n]), ',')
		if len(b) > limit && n > 0 {
			b = b[:full]
			break
		}
	}
	b[len(b)-1] = ']'
	e.message = b
	return b, n
}

func (e *encoder) appendJob(b []byte, j *Job) []byte {
	if e.thetaJSON == nil || !maps.Equal(e.theta, j.Theta) {
		e.theta, e.thetaJSON = j.Theta, appendTheta(e.thetaJSON[:0], j.Theta)
	}
	b = append(b, `{"theta":`...)
	b = append(b, e.thetaJSON...)
	b = append(b, e.instance...)
	b = appendTime(b, `,"arrival":`, j.Arrival)
	b = appendService(b, j.Start, j.End)
	if j.Station != "" {
		b = appendString(append(b, `,"station":`...), j.Station)
	}
	if j.Failed {
		b = append(b, `,"failed":true`...)
	}
	if len(j.Stages) > 0 {
		b = append(b, `,"stages":[`...)
		for _, s := range j.Stages {
			b = appendString(append(b, `{"station":`...), s.Station)
			b = append(appendService(b, s.Start, s.End), "},"...)
		}
		b[len(b)-1] = ']'
	}
	return append(b, '}')
}

// appendTheta writes NaN as such, so that thetad rejects that job and says why.
func appendTheta(b []byte, theta Theta) []byte {
	b = append(b, '{')
	for i, name := range slices.Sorted(maps.Keys(theta)) {
		if i > 0 {
			b = append(b, ',')
		}
		b = append(appendString(b, name), ':')
		b = strconv.AppendFloat(b, theta[name], 'g', -1, 64)
	}
	return append(b, '}')
}

func appendService(b []byte, start, end time.Time) []byte {
	return appendTime(appendTime(b, `,"start":`, start), `,"end":`, end)
}

// appendTime writes a field in seconds, to the nanosecond, unless t is zero.
func appendTime(b []byte, key string, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	b = append(b, key...)
	sec, nsec := t.Unix(), int64(t.Nanosecond())
	if sec < 0 && nsec > 0 { // before 1970, Go has −1.25 s as −2 s + 0.75 s
		b = append(b, '-')
		sec, nsec = -sec-1, 1e9-nsec
	}
	b = strconv.AppendInt(b, sec, 10)
	point := len(b)
	b = strconv.AppendInt(b, 1e9+nsec, 10) // the leading 1 keeps the zeros after it
	b[point] = '.'
	return b
}

func appendString(b []byte, s string) []byte {
	quoted, _ := json.Marshal(s) // a string always can be
	return append(b, quoted...)
}
