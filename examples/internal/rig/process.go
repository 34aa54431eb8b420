//go:build linux

package rig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// startPatience is how long a program may take to get ready, also on a busy machine.
	startPatience = time.Minute
	// stopPatience is how long a program may take to end before it is killed.
	stopPatience = 10 * time.Second
)

// Need fails unless all the programs are installed.
func Need(programs ...string) error {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("this example needs %s: install it, or add its folder to PATH", program)
		}
	}
	return nil
}

// Build compiles a program of this module, such as "cmd/thetad", and returns its path.
func (r *Rig) Build(ctx context.Context, pkg string) (string, error) {
	dir, err := r.TempDir()
	if err != nil {
		return "", err
	}
	program := path.Join(dir, path.Base(pkg))
	build := exec.CommandContext(ctx, "go", "build", "-o", program, "github.com/thetad/thetad/"+pkg)
	build.Env = append(os.Environ(), "GOTMPDIR="+dir)
	_, err = Output(build)
	return program, err
}

// Output runs a command to its end, and returns what it has printed.
func Output(cmd *exec.Cmd) ([]byte, error) {
	out, err := cmd.Output()
	if exit, failed := errors.AsType[*exec.ExitError](err); failed {
		return nil, fmt.Errorf("%s: %w\n%s", cmd, err, exit.Stderr)
	}
	return out, err
}

// Start runs a program in the working folder until the example ends. What it prints
// goes to NAME.out and NAME.err. If it ends sooner, the example fails.
func (r *Rig) Start(name string, cmd *exec.Cmd) error {
	stdout, err := os.Create(r.Path(name + ".out"))
	if err != nil {
		return err
	}
	defer stdout.Close()
	stderr, err := os.Create(r.Path(name + ".err"))
	if err != nil {
		return err
	}
	defer stderr.Close()
	cmd.Dir, cmd.Stdout, cmd.Stderr = r.Dir, stdout, stderr
	// In a group of its own it does not hear Ctrl-C, so the programs end in order.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return err
	}

	var stopping atomic.Bool
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = cmd.Wait() // ProcessState has the outcome
		if !stopping.Load() {
			said, _ := os.ReadFile(stderr.Name())
			r.fail(fmt.Errorf("%s has ended early, with %v\n%s", name, cmd.ProcessState, strings.TrimSpace(string(said))))
		}
	}()
	r.Defer(func() error {
		stopping.Store(true)
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have ended
		select {
		case <-ended:
			return nil
		case <-time.After(stopPatience):
			err := syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
			<-ended
			return err
		}
	})
	return nil
}

// Await calls try until it succeeds.
func Await(ctx context.Context, try func() error) error {
	for began := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		err := try()
		if err == nil || ctx.Err() != nil || time.Since(began) > startPatience {
			return err
		}
	}
}

// Serve starts a program as [Rig.Start] does, and waits until it listens at the address.
func (r *Rig) Serve(ctx context.Context, name, address string, cmd *exec.Cmd) error {
	if err := r.Start(name, cmd); err != nil {
		return err
	}
	return Await(ctx, func() error {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// FreeAddress returns a loopback address that was free a moment ago.
func FreeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}
