package metrics

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/thetad/thetad/client"
)

// still is a run that stays at one update.
type still client.Update

func (s still) Current() client.Update { return client.Update(s) }
func (still) Leading() bool            { return true }

func TestWhatTheJobsShowed(t *testing.T) {
	scrape := func(run still) string {
		w := httptest.NewRecorder()
		Handler(run).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
		return w.Body.String()
	}
	// An experiment that only advises observes jobs, and never iterates.
	page := scrape(still{Name: "shop", Trial: true, Observed: new(0.25), Counts: &client.Counts{Received: 9, Failed: 2}})
	for _, line := range []string{`thetad_observed{name="shop"} 0.25`, `thetad_trial{name="shop"} 1`, `thetad_jobs_failed_total{name="shop"} 2`} {
		if !strings.Contains(page, line+"\n") {
			t.Errorf("%s is not in\n%s", line, page)
		}
	}
	page = scrape(still{Name: "shop"})
	if strings.Contains(page, "thetad_observed") || strings.Contains(page, "thetad_jobs_failed") || !strings.Contains(page, `thetad_trial{name="shop"} 0`) {
		t.Errorf("a run that has observed nothing shows\n%s", page)
	}
}
