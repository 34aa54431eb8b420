package client

import (
	"bufio"
	"io"
	"net"
	"net/http"
)

// Middleware returns a handler that serves each request with next, and reports it
// as a job under the θ that was current when it arrived. Put it outside whatever
// makes requests wait, so that their wait counts.
//
// A status of 500 or above is a failure. So is a panic, which goes on. A request
// whose connection is hijacked, as for a WebSocket, is not reported: how long it
// lasts is no delay.
func Middleware(service *Service, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		job := service.Arrive()
		job.theta = service.Theta()
		reply, returned := &response{ResponseWriter: w}, false
		defer func() {
			if !reply.hijacked {
				job.finish(!returned || reply.status >= http.StatusInternalServerError)
			}
		}()
		next.ServeHTTP(reply, r)
		returned = true
	})
}

// A response notes the status that a handler sends.
type response struct {
	http.ResponseWriter
	status   int // 0 until it is sent
	hijacked bool
}

// send keeps the first final status, as net/http does.
func (r *response) send(status int) {
	if r.status < http.StatusOK {
		r.status = status
	}
}

func (r *response) WriteHeader(status int) {
	r.send(status)
	r.ResponseWriter.WriteHeader(status)
}

func (r *response) Write(data []byte) (int, error) {
	r.send(http.StatusOK)
	return r.ResponseWriter.Write(data)
}

// ReadFrom lets the server send a file without copying it.
func (r *response) ReadFrom(source io.Reader) (int64, error) {
	n, err := io.Copy(r.ResponseWriter, source)
	if n > 0 {
		r.send(http.StatusOK)
	}
	return n, err
}

func (r *response) Flush() { _ = r.FlushError() } // an [http.Flusher] cannot say that it failed

func (r *response) FlushError() error {
	r.send(http.StatusOK)
	return http.NewResponseController(r.ResponseWriter).Flush()
}

func (r *response) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffer, err := http.NewResponseController(r.ResponseWriter).Hijack()
	r.hijacked = r.hijacked || err == nil
	return conn, buffer, err
}

// Unwrap gives an [http.ResponseController] the rest of the server's writer.
func (r *response) Unwrap() http.ResponseWriter { return r.ResponseWriter }
