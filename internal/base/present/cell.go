package present

import "strings"

// Cell returns s as a cell that a spreadsheet shows as text: one that would
// begin a formula gets a leading apostrophe. Quoting is left to encoding/csv.
// Do not pass numbers, since a negative one would turn into text.
func Cell(s string) string {
	if s != "" && strings.IndexByte("=+-@\t\r", s[0]) >= 0 {
		return "'" + s
	}
	return s
}
