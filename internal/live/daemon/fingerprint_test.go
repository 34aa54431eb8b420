package daemon

import (
	"os"
	"testing"

	"github.com/thetad/thetad/internal/live/intake/intaketest"
	"github.com/thetad/thetad/internal/tuner/problem"
)

// With another fingerprint, a resumed run would forget what it has learnt.
func TestTheStoredFingerprintKeepsItsValue(t *testing.T) {
	data, err := os.ReadFile("testdata/ipa.v1.gz")
	if err != nil {
		t.Fatal(err)
	}
	stored, err := decodeCommit(data)
	if err != nil {
		t.Fatal(err)
	}
	if got := problem.Of(intaketest.Config(t)).Fingerprint(); got != stored.Live.Problem {
		t.Errorf("the fingerprint is %s, and was stored as %s", got, stored.Live.Problem)
	}
}
