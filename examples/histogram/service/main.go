//go:build linux

// Service is an ordinary web service: each request takes a connection from a pool for
// a query, and its latency goes into a histogram. SIGHUP reads the pool's size again.
package main

import (
	"flag"
	"log"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// meanQuery is how long the database, for which a sleep stands in, takes over a query.
const meanQuery = 40 * time.Millisecond

var latency = promauto.NewHistogramVec(prometheus.HistogramOpts{
	Name: "http_request_duration_seconds",
	Help: "How long requests took.",
}, []string{"code"})

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "address to serve on")
	config := flag.String("config", "pool.conf", "file that holds the size of the pool")
	flag.Parse()

	connections, hangups := &pool{}, make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		for {
			connections.resize(readSize(*config))
			<-hangups
		}
	}()

	latency.WithLabelValues("200") // so that the histogram is there before the first request
	http.Handle("/", promhttp.InstrumentHandlerDuration(latency, query(connections)))
	http.Handle("/metrics", promhttp.Handler())
	log.Fatal(http.ListenAndServe(*listen, nil))
}

func query(connections *pool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !connections.acquire() {
			http.Error(w, "too many requests are waiting", http.StatusServiceUnavailable)
			return
		}
		defer connections.release()
		size, _ := strconv.ParseFloat(r.FormValue("size"), 64) // without one, there is no work
		time.Sleep(time.Duration(size * float64(meanQuery)))
	}
}

func readSize(file string) int {
	text, err := os.ReadFile(file)
	if err != nil {
		log.Fatal(err)
	}
	size, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		log.Fatalf("%s: %v", file, err)
	}
	return size
}
