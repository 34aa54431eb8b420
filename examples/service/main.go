// Service is a web service whose speed thetad tunes. Start the daemon with
// "thetad run examples/live.toml", and send requests to http://127.0.0.1:8080.
package main

import (
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"net/http"
	"os"
	"time"

	"github.com/thetad/thetad/client"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "address to serve on")
	flag.Parse()
	log.Fatal(serve(*listen, os.Getenv("NATS_URL")))
}

func serve(listen, natsURL string) error {
	tuned, err := join(natsURL)
	if err != nil {
		return err
	}
	defer tuned.Close()
	return http.ListenAndServe(listen, handler(tuned))
}

func join(natsURL string) (*client.Service, error) {
	return client.Join(client.Config{
		URL:     natsURL,
		Name:    "api",
		Theta:   client.Theta{"speed": 500}, // until thetad is heard from
		OnError: func(err error) { log.Print(err) },
	})
}

func handler(tuned *client.Service) http.HandlerFunc {
	// One at a time, first come, first served. The capacity is queue.servers.
	servers := make(chan struct{}, 1)
	return func(w http.ResponseWriter, _ *http.Request) {
		job := tuned.Arrive()
		servers <- struct{}{}
		defer func() { <-servers }()

		theta := job.Start()
		defer job.End()
		work(theta["speed"])
		fmt.Fprintf(w, "served at speed %.0f\n", theta["speed"])
	}
}

// work stands for whatever θ makes faster or slower.
func work(speed float64) {
	time.Sleep(time.Duration(rand.ExpFloat64() / speed * float64(time.Second)))
}
