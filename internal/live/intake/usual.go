package intake

import "bytes"

// decodeUsual reads the job that most messages are full of, much faster than a
// general decoder: times as plain seconds, and the θ and perhaps the instance of the job
// before it. It reports false for any other text, and may then have filled a part of w.
func (d *decoder) decodeUsual(w *wireJob, text []byte) bool {
	separator := byte('{')
	for ; len(text) > 0 && text[0] == separator; separator = ',' {
		text = skipSpace(text[1:])
		length := 0
		switch {
		case cutKey(&text, `"arrival":`):
			length = w.Arrival.takePlain(text)
		case cutKey(&text, `"start":`):
			length = w.Start.takePlain(text)
		case cutKey(&text, `"end":`):
			length = w.End.takePlain(text)
		case cutKey(&text, `"theta":`):
			if bytes.HasPrefix(text, d.thetaText) {
				w.Theta, length = append(w.Theta[:0], d.thetaText...), len(d.thetaText)
			}
		case cutKey(&text, `"instance":`):
			if bytes.HasPrefix(text, d.instanceText) {
				w.Instance, length = d.instance, len(d.instanceText)
			}
		}
		if length == 0 {
			return false
		}
		text = text[length:]
	}
	return separator == ',' && string(text) == "}"
}

// cutKey reports whether text begins with the key, and if so moves it on to the value.
// It is small enough to inline, so that a constant key is compared without a call.
func cutKey(text *[]byte, key string) bool {
	if len(*text) < len(key) || string((*text)[:len(key)]) != key {
		return false
	}
	*text = skipSpace((*text)[len(key):])
	return true
}

// skipSpace drops the space that some encoders put after a comma or a colon.
func skipSpace(text []byte) []byte {
	if len(text) > 0 && text[0] == ' ' {
		return text[1:]
	}
	return text
}
