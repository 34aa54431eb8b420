package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/thetad/thetad/client"
)

const (
	// hookRetry spaces the attempts at a command that fails. Less would fill the log; more leaves a wrong θ in force.
	hookRetry = 5 * time.Second
	// hookStale is how long a θ may wait for its turn before a newer one replaces it.
	// With less, a fast command would miss some of a burst; with more, a slow one lags.
	hookStale = time.Second
)

// hook runs the command of --exec, one θ at a time. A nil one is turned off.
type hook struct {
	*watchCommand
	changes chan change
	result  chan error
}

type change struct {
	client.Update
	heard time.Time
}

func (w *watchCommand) startHook(ctx context.Context) *hook {
	if w.exec == "" {
		return nil
	}
	h := &hook{w, make(chan change, 1024), make(chan error, 1)}
	go func() { h.result <- h.serve(ctx) }()
	return h
}

func (h *hook) apply(u client.Update) {
	if h != nil {
		h.changes <- change{u, time.Now()}
	}
}

// finish waits for the command, and fails if the last θ was not applied.
func (h *hook) finish() error {
	if h == nil {
		return nil
	}
	close(h.changes)
	return <-h.result
}

func (h *hook) serve(ctx context.Context) (err error) {
	var c change
	var retry <-chan time.Time
	for open := true; ; {
		select {
		case c, open = <-h.changes:
		case <-retry:
		}
		switch {
		case !open && (err == nil || ctx.Err() != nil):
			return nil
		case !open:
			return fmt.Errorf("--exec failed on the last θ: %w", err)
		case ctx.Err() != nil, !h.all && len(h.changes) > 0 && time.Since(c.heard) > hookStale:
			continue
		}
		retry, err = nil, h.command(ctx, c.Update).Run()
		if err != nil && ctx.Err() == nil {
			h.log.Warn("--exec failed", zap.String("theta", formatTheta(c.Theta)), zap.Error(err))
			retry = time.After(hookRetry)
		}
	}
}

// command passes what came over the network in the environment alone, where no
// shell interprets it.
func (h *hook) command(ctx context.Context, u client.Update) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", h.exec)
	if runtime.GOOS == "windows" {
		cmd = exec.CommandContext(ctx, "cmd", "/C", h.exec)
	}
	cmd.Env = append(os.Environ(), "THETAD_SEQ="+strconv.FormatUint(u.Seq, 10))
	for name, value := range u.Theta {
		if !strings.ContainsAny(name, "=\x00") {
			// Without an exponent, which few commands read.
			cmd.Env = append(cmd.Env, "THETA_"+strings.ToUpper(name)+"="+strconv.FormatFloat(value, 'f', -1, 64))
		}
	}
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if h.json {
		cmd.Stdout = os.Stderr
	}
	return cmd
}
