// Package web serves the dashboard: one read-only page that keeps itself up to date.
//
// The page is drawn here, and only when someone asks for it. Its script asks
// again each second, and puts in the parts that have changed.
package web

import (
	"context"
	"embed"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/tuner/problem"
	"github.com/thetad/thetad/internal/view/chart"
)

// Run is what the dashboard shows. Its methods must be safe for concurrent use.
type Run interface {
	// Problem returns the same pointer until a reload.
	Problem() *problem.Problem
	// Current returns the last update. Its Seq is 0 before the first.
	Current() client.Update
	// History returns at most limit updates, oldest first.
	History(ctx context.Context, limit int) ([]client.Update, error)
	// Leading reports whether this daemon publishes, and does not stand by.
	Leading() bool
}

//go:embed assets
var assets embed.FS

// policy lets the page load its own files and nothing else, and run nothing inline.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// Handler serves the dashboard of a run, for a server that was told to listen
// at listen, and so listens at addr. Its links are relative, so a proxy may put it
// under any path.
func Handler(run Run, listen string, addr net.Addr) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", &cache{run: run})
	for _, name := range []string{"dashboard.css", "dashboard.js", "icon.svg"} {
		mux.HandleFunc("GET /"+name, func(w http.ResponseWriter, r *http.Request) {
			http.ServeFileFS(w, r, assets, "assets/"+name)
		})
	}
	mux.HandleFunc("GET /chart.css", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/css; charset=utf-8")
		_, _ = w.Write([]byte(chart.CSS)) // the viewer may have left
	})

	local := loopback(hostname(addr.String()))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-cache")
		// Any site can point a name of its own at 127.0.0.1, and so have a visitor's
		// browser read this page for it.
		host := hostname(r.Host)
		if local && !loopback(host) && host != hostname(listen) {
			http.Error(w, "this dashboard listens on loopback: open it as localhost, or have your proxy send that Host", http.StatusForbidden)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func hostname(hostport string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: hostport}).Hostname()), ".")
}

func loopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || host == "localhost" || strings.HasSuffix(host, ".localhost")
}
