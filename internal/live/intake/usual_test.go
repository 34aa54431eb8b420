package intake

import (
	"encoding/json"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

// Whatever the short cut takes for a usual job, it reads as encoding/json does.
func TestUsualJobsAreReadAsAnyOther(t *testing.T) {
	const usual = `{"arrival":1797588000.125, "start": 1797588000.25,"end":1797588001.00000000000000000001,"theta":{"service":0.5},"instance":"a\"b"}`
	d := newDecoder(intaketest.Config(t))
	for range 2 {
		if err := d.decode(&job{}, []byte(usual), nil); err != nil {
			t.Fatal(err)
		}
	}
	if !d.decodeUsual(&wireJob{}, []byte(usual)) {
		t.Fatal("the short cut is not taken")
	}
	testkit.Check(t, func(t *rapid.T) {
		for at := range usual {
			dropped := rapid.IntRange(0, min(12, len(usual)-at)).Draw(t, "dropped")
			text := []byte(usual[:at] + rapid.StringMatching(`[-0-9.e,:{}" \\]{0,2}`).Draw(t, "put") + usual[at+dropped:])
			var got, want wireJob
			if !d.decodeUsual(&got, text) {
				continue
			}
			if err := json.Unmarshal(text, &want); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("%s is read as %+v, want %+v, %v", text, got, want, err)
			}
		}
	})
}
