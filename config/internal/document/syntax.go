package document

import (
	"errors"
	"regexp"
	"strings"

	"github.com/BurntSushi/toml"
)

type syntaxFault struct {
	line    int
	message string
}

// causes names the usual reasons for which a line is not TOML. Each pattern is
// tried on the line without its strings and comment.
var causes = []struct {
	pattern *regexp.Regexp
	message string
}{
	{regexp.MustCompile(`[“”„‟‘’‚«»″]`), `typographic quotes are not TOML: write straight ones, as in "text"`},
	{regexp.MustCompile(`[\x{A0}\x{2000}-\x{200B}\x{202F}\x{3000}\x{FEFF}]`), "the line has a no-break or invisible space: type a plain one"},
	{regexp.MustCompile(`[−–—]`), "a typographic dash is not a minus sign: write -"},
	{regexp.MustCompile(`=\s*[-+]?[\d.]+,\d`), "a number has a comma: write decimals with a point (0.5), and thousands as 1_000_000"},
	{regexp.MustCompile(`=\s*[-+]?\.\d`), "a number needs a digit before its point: write 0.5, not .5"},
	{regexp.MustCompile(`=\s*\d{1,3}( \d{3})+\b`), "a number has spaces: write thousands as 1_000_000"},
	{regexp.MustCompile(`=\s*(True|False|TRUE|FALSE|yes|no|on|off)\s*$`), "a switch is true or false, in lower case"},
	{regexp.MustCompile("^\\s*```"), "this is a Markdown fence: remove the lines with ```"},
	{regexp.MustCompile(`^\s*(//|;)`), "a comment begins with #"},
	{regexp.MustCompile(`^\s*[\w.-]+\s*:`), "a key takes =, not a colon: write key = value"},
	{regexp.MustCompile(`^\s*[\w-]*[^\x00-\x7F]\S*\s*=`), "a key may have only ASCII letters, digits, - and _: rename it"},
	{regexp.MustCompile(`^[^=\[\]{}]*\w[,;\t]\w[^=]*$`), "this looks like a log, not a configuration: thetad init --from LOG writes one for it"},
	{regexp.MustCompile(`=\s*(\d[\d.]*\s*[*/^%]|\d[\d.]*\s*[a-df-zA-Zµ]|[(/]|[a-zA-Z_])`),
		`text, formulas and durations need quotes, as in "1 / service" or "5s"`},
}

var quotedOrComment = regexp.MustCompile(`"(?:\\.|[^"\\])*"|'[^']*'|#.*|\b(true|false)\b`)

// explain gives the line of the decoder's error and, where it can tell, the cause.
func explain(text string, err error) *syntaxFault {
	fault, ok := errors.AsType[toml.ParseError](err)
	if !ok {
		return &syntaxFault{1, err.Error()}
	}
	at := min(max(fault.Position.Start, 0), len(text))
	number := strings.Count(text[:at], "\n") + 1
	line, _, _ := strings.Cut(text[strings.LastIndexByte(text[:at], '\n')+1:], "\n")

	switch message := fault.Message; {
	case strings.Contains(message, "already"):
		return &syntaxFault{number, strings.TrimSuffix(message, ".") + ": keep one of the two"}
	case strings.Contains(message, "escape"), strings.Contains(message, "hexadecimal digits after"):
		return &syntaxFault{number, `a backslash in double quotes begins an escape: put a Windows path in single quotes, as in 'C:\logs\a.csv'`}
	}
	bare := quotedOrComment.ReplaceAllString(line, `""`)
	for _, cause := range causes {
		if cause.pattern.MatchString(bare) {
			return &syntaxFault{number, cause.message}
		}
	}
	return &syntaxFault{number, "this is not valid TOML: " + fault.Message}
}
