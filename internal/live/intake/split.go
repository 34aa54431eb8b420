package intake

import "bytes"

var structural = [256]bool{'"': true, '[': true, '{': true, ']': true, '}': true, ',': true}

// split appends the elements of a JSON array to parts, and anything else whole.
// It matches brackets and checks nothing more, so that one broken job, such as
// one with a bare NaN, does not take the others of its message with it.
func split(parts [][]byte, message []byte) [][]byte {
	message = bytes.TrimSpace(bytes.TrimPrefix(message, []byte("\ufeff")))
	if len(message) == 0 || message[0] != '[' {
		return append(parts, message)
	}
	from, depth := 1, 0
	cut := func(to int) {
		if part := bytes.TrimSpace(message[from:to]); len(part) > 0 {
			parts = append(parts, part)
		}
		from = min(to+1, len(message))
	}
	for i := 1; i < len(message); i++ {
		if !structural[message[i]] {
			continue // as for most bytes, at less cost than the switch
		}
		switch message[i] {
		case '"':
			for i++; i < len(message) && message[i] != '"'; i++ {
				if message[i] == '\\' {
					i++
				}
			}
		case '[', '{':
			depth++
		case ']', '}':
			if depth == 0 {
				cut(i)
			} else {
				depth--
			}
		case ',':
			if depth == 0 {
				cut(i)
			}
		}
	}
	cut(len(message))
	return parts
}
