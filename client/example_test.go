package client_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/thetad/thetad/client"
)

// A service starts on a θ of its own, and works whether or not thetad is there.
func Example() {
	service, err := client.Join(client.Config{URL: natsURL, Name: "api", Theta: client.Theta{"speed": 500}})
	if err != nil {
		log.Fatal(err)
	}
	defer service.Close()

	job := service.Arrive() // as the request joins the queue
	theta := job.Start()    // as a worker takes it up
	time.Sleep(time.Duration(float64(time.Second) / theta["speed"]))
	job.End()

	fmt.Println("served at speed", theta["speed"])
	// Output: served at speed 500
}

func ExampleMiddleware() {
	service, err := client.Join(client.Config{Name: "api", Theta: client.Theta{"workers": 16}})
	if err != nil {
		log.Fatal(err)
	}
	defer service.Close()
	log.Print(http.ListenAndServe("localhost:8080", client.Middleware(service, http.DefaultServeMux)))
}

func ExampleWatch() {
	nc, err := nats.Connect(natsURL)
	if err != nil {
		log.Fatal(err)
	}
	defer nc.Close()
	for update, err := range client.Watch(context.Background(), nc, "api") {
		if err != nil {
			log.Print(err)
			return
		}
		fmt.Println(update.Seq, update.Theta["speed"])
	}
}
