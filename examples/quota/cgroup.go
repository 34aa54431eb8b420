//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/thetad/thetad/examples/internal/rig"
)

// period is the kernel's default for the span over which it keeps a quota, in microseconds.
const period = 100_000

// A cgroup limits and counts the CPU time of the programs that are started in it.
type cgroup struct {
	dirs  []string // version 1 may need one for the limit, and one for the count
	limit string   // the file whose first word is the microseconds allowed in each period
	count string   // the file that has the CPU time used
	label string   // what comes before that time in the file
	unit  time.Duration
}

// planCgroup lays out a group in whichever version has the CPU controller.
func planCgroup(root, name string) (*cgroup, error) {
	controllers, _ := os.ReadFile(filepath.Join(root, "cgroup.subtree_control")) // version 1 has no such file
	if slices.Contains(strings.Fields(string(controllers)), "cpu") {
		dir := filepath.Join(root, name)
		return &cgroup{
			dirs: []string{dir}, limit: filepath.Join(dir, "cpu.max"),
			count: filepath.Join(dir, "cpu.stat"), label: "usage_usec", unit: time.Microsecond,
		}, nil
	}
	if _, err := os.Stat(filepath.Join(root, "cpu", "cpu.cfs_quota_us")); err != nil {
		return nil, fmt.Errorf("%[1]s has no CPU controller: under cgroup v2, enable it with: echo +cpu > %[1]s/cgroup.subtree_control", root)
	}
	cpu, cpuacct := filepath.Join(root, "cpu", name), filepath.Join(root, "cpuacct", name)
	return &cgroup{
		dirs: []string{cpu, cpuacct}, limit: filepath.Join(cpu, "cpu.cfs_quota_us"),
		count: filepath.Join(cpuacct, "cpuacct.usage"), unit: time.Nanosecond,
	}, nil
}

// newCgroup makes a group with a quota of one core, which is removed when the example ends.
func newCgroup(r *rig.Rig) (*cgroup, error) {
	g, err := planCgroup("/sys/fs/cgroup", fmt.Sprint("thetad-example-", os.Getpid()))
	if err != nil {
		return nil, err
	}
	for _, dir := range g.dirs {
		// Where the two controllers are mounted together, the second folder is the first.
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return nil, fmt.Errorf("%w: this example needs root, and cgroups that it may write to", err)
		}
		r.Defer(func() error { return os.RemoveAll(dir) })
	}
	return g, os.WriteFile(g.limit, []byte(strconv.Itoa(period)), 0o644)
}

// command returns a command that joins the group before it becomes the program.
func (g *cgroup) command(program ...string) *exec.Cmd {
	var script string
	for _, dir := range g.dirs {
		script += fmt.Sprintf("echo $$ > %s/cgroup.procs && ", dir)
	}
	return exec.Command("sh", append([]string{"-c", script + `exec "$@"`, "sh"}, program...)...)
}

// setQuota returns the shell command that applies θ.
func (g *cgroup) setQuota() string {
	return fmt.Sprintf(`awk 'BEGIN { printf "%%d", ENVIRON["THETA_QUOTA"] * %d }' > %s`, period, g.limit)
}

// A sample is a group's state at one time.
type sample struct {
	at    time.Time
	quota float64       // in cores
	used  time.Duration // of CPU, so far
}

func (g *cgroup) sample() (sample, error) {
	allowed, limitErr := readNumber(g.limit, "")
	used, countErr := readNumber(g.count, g.label)
	return sample{time.Now(), float64(allowed) / period, time.Duration(used) * g.unit}, errors.Join(limitErr, countErr)
}

// readNumber returns the number that follows a label in a file.
func readNumber(file, label string) (n int64, err error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(text), label)
	if _, err := fmt.Sscan(rest, &n); err != nil {
		return 0, fmt.Errorf("%s: %w", file, err)
	}
	return n, nil
}
