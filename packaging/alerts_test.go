package packaging_test

import (
	"os/exec"
	"testing"
)

func TestTheAlertRules(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil {
		t.Skip("promtool is not on PATH")
	}
	run(t, ".", "promtool", "check", "rules", "alerts.yml")
	run(t, "testdata", "promtool", "test", "rules", "alerts_test.yml")
}
