package intake

import "bytes"

// decodeUsual reads the job that most messages are full of, much faster than a
// general decoder: times as plain seconds, and the θ and perhaps the instance of the job
// before it. It reports false for any other text, and may then have filled a part of w.
func (d *decoder) decodeUsual(w *wireJob, text []byte) bool {
	separator := byte('{')
	for ; len(text) > 0 && text[0] == separator; separator = ',' {
		key, rest, _ := bytes.Cut(skipSpace(text[1:]), []byte(":"))
		rest = skipSpace(rest)
		length := 0
		switch string(key) {
		case `"arrival"`:
			length = w.Arrival.takePlain(rest)
		case `"start"`:
			length = w.Start.takePlain(rest)
		case `"end"`:
			length = w.End.takePlain(rest)
		case `"theta"`:
			if bytes.HasPrefix(rest, d.thetaText) {
				w.Theta, length = append(w.Theta[:0], d.thetaText...), len(d.thetaText)
			}
		case `"instance"`:
			if bytes.HasPrefix(rest, d.instanceText) {
				w.Instance, length = d.instance, len(d.instanceText)
			}
		}
		if length == 0 {
			return false
		}
		text = rest[length:]
	}
	return separator == ',' && string(text) == "}"
}

// skipSpace drops the space that some encoders put after a comma or a colon.
func skipSpace(text []byte) []byte { return bytes.TrimPrefix(text, []byte(" ")) }
