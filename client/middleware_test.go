package client_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/bus/bustest"
)

type reported struct {
	Arrival, Start, End float64
	Theta               client.Theta
	Failed              bool
}

// report closes the service, and returns the jobs that the run has of it.
func (r *run) report(s *client.Service) (jobs []reported) {
	r.t.Helper()
	if err := s.Close(); err != nil {
		r.t.Fatal(err)
	}
	if err := json.Unmarshal(must(json.Marshal(r.jobs())), &jobs); err != nil {
		r.t.Fatal(err)
	}
	return jobs
}

func TestMiddlewareTellsFailuresFromSuccesses(t *testing.T) {
	t.Parallel()
	server := bustest.Start(t)
	r, s := newRun(t, server), join(t, client.Config{URL: server.URL})
	cases := []struct {
		name   string
		serve  func(http.ResponseWriter)
		failed bool
	}{
		{"nothing", func(http.ResponseWriter) {}, false},
		{"404", func(w http.ResponseWriter) { w.WriteHeader(http.StatusNotFound) }, false},
		{"503", func(w http.ResponseWriter) { w.WriteHeader(http.StatusServiceUnavailable) }, true},
		{"103 and 500", func(w http.ResponseWriter) {
			w.WriteHeader(http.StatusEarlyHints)
			w.WriteHeader(http.StatusInternalServerError)
		}, true},
		{"a 500 that comes too late", func(w http.ResponseWriter) {
			must(io.WriteString(w, "fine"))
			w.WriteHeader(http.StatusInternalServerError)
		}, false},
		{"a panic", func(http.ResponseWriter) { panic("broken") }, true},
	}
	for _, c := range cases {
		func() {
			defer func() {
				if got := recover(); (got == "broken") != (c.name == "a panic") {
					t.Errorf("%s: the server recovers %v", c.name, got)
				}
			}()
			handler := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { c.serve(w) })
			client.Middleware(s, handler).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
		}()
	}
	jobs := r.report(s)
	if len(jobs) != len(cases) {
		t.Fatalf("%d requests made %d jobs", len(cases), len(jobs))
	}
	for i, job := range jobs {
		if job.Failed != cases[i].failed || job.Start != 0 || job.End < job.Arrival {
			t.Errorf("%s is reported as %+v", cases[i].name, job)
		}
	}
}

func TestMiddlewareKeepsTheWritersPowersAndTheThetaOfTheArrival(t *testing.T) {
	t.Parallel()
	server := bustest.Start(t)
	r, s := newRun(t, server), join(t, client.Config{URL: server.URL})
	changed, mux := make(chan struct{}), http.NewServeMux()
	mux.HandleFunc("/stream", func(w http.ResponseWriter, _ *http.Request) {
		if err := http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Hour)); err != nil {
			t.Error(err)
		}
		w.(http.Flusher).Flush()
		<-changed
	})
	mux.HandleFunc("/hijack", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := w.(http.Hijacker).Hijack()
		defer must(conn, err).Close()
		must(io.WriteString(conn, "HTTP/1.1 418 Teapot\r\n\r\n"))
	})
	web := httptest.NewServer(client.Middleware(s, mux))
	for path, status := range map[string]int{"/stream": http.StatusOK, "/hijack": http.StatusTeapot} {
		reply, err := web.Client().Get(web.URL + path)
		if err != nil || reply.StatusCode != status {
			t.Fatalf("%s: %v, %v", path, reply, err)
		}
		reply.Body.Close()
	}
	r.publish(2)
	bustest.Eventually(t, "θ changes", func() bool { return s.Theta()["speed"] == 2 })
	close(changed)
	web.Close()
	if jobs := r.report(s); len(jobs) != 1 || jobs[0].Theta["speed"] != 1 {
		t.Errorf("the jobs are %+v, want the stream alone, at speed 1", jobs)
	}
}

func TestATimerThatFailsIsReportedOnce(t *testing.T) {
	t.Parallel()
	server := bustest.Start(t)
	r, s := newRun(t, server), join(t, client.Config{URL: server.URL})
	job := s.Arrive()
	job.Start()
	job.Fail()
	job.End()
	if jobs := r.report(s); len(jobs) != 1 || !jobs[0].Failed || jobs[0].Start == 0 {
		t.Errorf("the jobs are %+v", jobs)
	}
}
