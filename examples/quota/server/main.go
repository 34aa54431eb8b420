// Server answers GET /N by hashing N times over. Its argument is the address to listen on.
package main

import (
	"crypto/sha256"
	"fmt"
	"log"
	"net/http"
	"os"
	"strconv"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: server HOST:PORT")
	}
	http.HandleFunc("GET /{rounds}", func(w http.ResponseWriter, r *http.Request) {
		rounds, _ := strconv.Atoi(r.PathValue("rounds")) // without a number, there is no work
		var digest [sha256.Size]byte
		for range rounds {
			digest = sha256.Sum256(digest[:])
		}
		fmt.Fprintf(w, "%x\n", digest)
	})
	log.Fatal(http.ListenAndServe(os.Args[1], nil))
}
