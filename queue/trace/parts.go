package trace

import "bytes"

// The functions here take the parts of cells that [aliases] name.

func firstWord(cell []byte) []byte {
	word, _, _ := bytes.Cut(cell, []byte(" "))
	return word
}

func lastWord(cell []byte) []byte { return cell[bytes.LastIndexByte(cell, ' ')+1:] }

func afterDot(cell []byte) []byte {
	_, after, _ := bytes.Cut(cell, []byte("."))
	return after
}

func unlessNumber(cell []byte) []byte {
	if len(cell) > 0 && isDigit(cell[0]) {
		return nil
	}
	return cell
}

// requestPath returns /a of "GET /a?b HTTP/1.1".
func requestPath(request []byte) []byte {
	_, target, _ := bytes.Cut(request, []byte(" "))
	return urlPath(firstWord(target))
}

// urlPath returns /a of /a?b, and of http://host/a?b.
func urlPath(url []byte) []byte {
	url, _, _ = bytes.Cut(url, []byte("?"))
	if len(url) == 0 || url[0] == '/' {
		return url
	}
	_, afterScheme, _ := bytes.Cut(url, []byte("://"))
	if i := bytes.IndexByte(afterScheme, '/'); i >= 0 {
		return afterScheme[i:]
	}
	return url
}

// epochDigits is the length of a date in seconds since 1970.
const epochDigits = 10

// nginxMsec finds $msec among the fields that follow nginx's combined format.
func nginxMsec(fields []byte) []byte {
	for len(fields) > 0 {
		var number []byte
		_, number, fields = cutMilliseconds(fields)
		if len(number) == epochDigits+len(".000") {
			return number
		}
	}
	return nil
}

// nginxRequestTime finds $request_time among those fields: by its label, or else as
// the longest duration, since those of the upstream are parts of it.
func nginxRequestTime(fields []byte) (longest []byte) {
	for len(fields) > 0 {
		var label, number []byte
		label, number, fields = cutMilliseconds(fields)
		switch {
		case len(number) >= epochDigits+len(".000"):
		case string(label) == "rt" || string(label) == "request_time":
			return number
		case len(number) > len(longest) || len(number) == len(longest) && bytes.Compare(number, longest) > 0:
			longest = number
		}
	}
	return longest
}

// cutMilliseconds cuts off the first word of text. If that is a number with three
// decimals, as nginx writes every time, it returns it, with the label in label=0.123.
func cutMilliseconds(text []byte) (label, number, rest []byte) {
	word, rest, _ := bytes.Cut(text, []byte(" "))
	if i := bytes.IndexAny(word, "=:"); i >= 0 {
		label, word = word[:i], word[i+1:]
	}
	word = bytes.Trim(word, `",`)
	whole, after := cutDigits(word)
	if len(whole) == 0 || len(after) != len(".000") || after[0] != '.' || !isDigits(after[1:]) {
		return nil, nil, rest
	}
	return label, word, rest
}
