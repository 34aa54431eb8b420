// Thetad finds the setting of a queue that best trades delay against cost.
//
// Run "thetad help" for its commands.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/thetad/thetad/internal/base/input"
)

func main() {
	// The first signal asks the command to end cleanly, and a later one kills it.
	// One that comes at once is an echo, such as timeout(1) sends.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, func() { time.AfterFunc(300*time.Millisecond, stop) })

	err := execute(ctx, os.Args[1:])
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "thetad:", err)
	if input.Is(err) {
		os.Exit(2)
	}
	os.Exit(1)
}
