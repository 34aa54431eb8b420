package present

import "testing"

func TestCell(t *testing.T) {
	for text, want := range map[string]string{
		"": "", "speed": "speed", "a=b": "a=b", "<script>": "<script>", "θ": "θ",
		"=1+1": "'=1+1", "+1": "'+1", "-x": "'-x", "@SUM(A1)": "'@SUM(A1)", "\t=1": "'\t=1", "\r=1": "'\r=1",
	} {
		if got := Cell(text); got != want {
			t.Errorf("Cell(%q) = %q, want %q", text, got, want)
		}
	}
}
