package formula

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/expr-lang/expr/file"
)

var errDeep = fmt.Errorf("the formula is more than %d operations deep: simplify it", MaxDepth)

// typographic maps the signs of printed mathematics to those of a formula.
var typographic = map[rune]string{
	'−': "-", '–': "-", '—': "-", '×': "*", '·': "*", '⋅': "*", '÷': "/",
	'²': "^2", '³': "^3", '√': "sqrt(…)", 'π': "pi", '≤': "<=", '≥': ">=",
}

// screen refuses what the parser would misread, explain badly or labour over.
func screen(text string) error {
	switch {
	case len(text) > MaxLength:
		return fmt.Errorf("the formula has %d bytes, and the limit is %d: simplify it", len(text), MaxLength)
	case strings.TrimSpace(text) == "":
		return errors.New("the formula is empty: write one, or leave the key out")
	case strings.Contains(text, "//"), strings.Contains(text, "/*"): // comments, to the parser
		return errors.New(`"//" and "/*" are not operators: divide with /, and round down with floor(…)`)
	}
	depth := 0
	for _, r := range text {
		if plain, ok := typographic[r]; ok {
			return fmt.Errorf("%q is a typographic sign: write %s", string(r), plain)
		}
		switch r {
		case '(':
			depth++
		case ')':
			depth--
		}
		if depth < 0 {
			return errors.New(`a ")" has no "(" before it: balance the parentheses`)
		}
		if depth > MaxDepth {
			return errDeep
		}
	}
	if depth > 0 {
		return errors.New(`a "(" is never closed: balance the parentheses`)
	}
	return nil
}

var (
	decimalComma = regexp.MustCompile(`\d,\d`)
	juxtaposed   = regexp.MustCompile(`^[\pL\d(]`)
)

// explain rewords the parser's error, which takes several lines and speaks of tokens.
func explain(text string, err error) error {
	fault, ok := errors.AsType[*file.Error](err)
	if !ok {
		return err
	}
	runes := []rune(text)
	at := min(max(fault.From, 0), len(runes))
	rest := string(runes[at:min(at+20, len(runes))])
	switch message := fault.Message; {
	case strings.HasSuffix(message, "EOF"), strings.Contains(message, "unexpected end"):
		return errors.New("the formula ends too soon: complete it")
	case strings.HasPrefix(rest, ",") && decimalComma.MatchString(text):
		return errors.New("the formula has a comma in a number: write decimals with a point, and thousands without a comma")
	case strings.HasPrefix(message, "bad number"):
		return fmt.Errorf("%s: to multiply, write * as in 2 * x", message)
	case strings.HasPrefix(message, "invalid") && strings.Contains(message, "literal"):
		return errors.New("a number is malformed or too large: write it as 0.25, 1e-3 or 1e20")
	case strings.HasPrefix(message, "unrecognized character"):
		return fmt.Errorf("%s: remove it", message)
	case strings.HasPrefix(message, "unexpected token") && juxtaposed.MatchString(rest):
		return fmt.Errorf("an operator is missing before %q: to multiply, write *", rest)
	}
	return fmt.Errorf("cannot read the formula from %q on: use numbers, names, + - * / ^, parentheses and functions", rest)
}
