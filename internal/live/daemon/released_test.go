package daemon

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/live/intake/intaketest"
)

// The archive is what the first release left of a run on its embedded server. It took
// 1,600 jobs of two replicas, was pinned, took 400 more, and was killed before it had
// committed those. Beside the store and its configuration are that release's own
// "watch --all" and last "ctl status". It must never be written anew.
func TestAStoreOfTheFirstReleaseOpensWhole(t *testing.T) {
	t.Parallel()
	archive, err := zip.OpenReader("testdata/store.v1.zip")
	if err != nil {
		t.Fatal(err)
	}
	defer archive.Close()
	folder := t.TempDir()
	if err := os.CopyFS(folder, archive); err != nil {
		t.Fatal(err)
	}
	history, status := readUpdates(t, filepath.Join(folder, "updates.jsonl")), readUpdates(t, filepath.Join(folder, "status.json"))[0]
	c, err := config.Load(filepath.Join(folder, "test.toml"))
	if err != nil {
		t.Fatal(err)
	}

	r := lead(t, Options{Config: c})
	u := r.published(status.Received)
	if got := r.trajectory(); len(got) <= len(history) || !reflect.DeepEqual(got[:len(history)], history) {
		t.Errorf("the history is %+v, and was %+v", got, history)
	}
	// Not bit for bit: a later version may step otherwise over the last 400 jobs.
	if u.State != client.Pinned || u.Theta["service"] != 0.25 || *u.Counts != *status.Counts || u.N < history[len(history)-1].N ||
		math.Abs(u.Recommended["service"]/status.Recommended["service"]-1) > 0.05 || len(u.Warnings) > 0 {
		t.Errorf("the run opens as %+v, and the release had %+v", u, status)
	}

	service := intaketest.NewService(c, 1)
	service.Now = 2100 // after the stored jobs
	r.ctl("resume", "")
	if u := r.closeLoop(service, 20_000); *u.Counts != (client.Counts{Received: 22_000}) || math.Abs(u.Theta["service"]-0.5) > 0.05 {
		t.Errorf("the run goes on to %+v, with its optimum at 0.5", u)
	}
}

func readUpdates(t *testing.T, file string) (updates []client.Update) {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for line := range bytes.Lines(text) {
		var u client.Update
		if err := json.Unmarshal(line, &u); err != nil {
			t.Fatal(err)
		}
		updates = append(updates, u)
	}
	return updates
}
