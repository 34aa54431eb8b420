//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/thetad/thetad/examples/internal/rig"
	"github.com/thetad/thetad/examples/internal/rig/rigtest"
)

func TestTheQuotaOfEachServerMoves(t *testing.T) {
	for kind, needs := range map[string][]string{"go": nil, "node": {"node"}, "postgres": {"pgbench", "setpriv"}} {
		t.Run(kind, func(t *testing.T) {
			var group *cgroup
			err := rig.Run(t.Context(), func(_ context.Context, r *rig.Rig) (err error) {
				group, err = newCgroup(r)
				return err
			}, rig.Options{})
			if err != nil {
				t.Skip(err)
			}
			samples := rigtest.Run(t, func(ctx context.Context, r *rig.Rig) error { return tuneQuota(ctx, r, kind) }, needs...)("cgroup.csv")
			if atStart := strings.Count(samples, ",1.0000,"); atStart > strings.Count(samples, "\n")*9/10 {
				t.Errorf("the quota has stayed at its start:\n%s", samples)
			}
			for _, dir := range group.dirs {
				if _, err := os.Stat(dir); err == nil {
					t.Errorf("%s is left behind", dir)
				}
			}
		})
	}
}

// A machine has the controller in only one version, so plain files stand in for the kernel's.
func TestBothVersionsOfCgroups(t *testing.T) {
	for version, files := range map[int]map[string]string{
		1: {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/g/cpu.cfs_quota_us": "50000\n", "cpuacct/g/cpuacct.usage": "2000000000\n"},
		2: {"cgroup.subtree_control": "cpuset cpu io\n", "g/cpu.max": "50000 100000\n", "g/cpu.stat": "usage_usec 2000000\nuser_usec 1\n"},
	} {
		t.Run(fmt.Sprint(version), func(t *testing.T) {
			root := t.TempDir()
			for name, text := range files {
				path := filepath.Join(root, name)
				if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
					t.Fatal("cannot write", path)
				}
			}
			group, err := planCgroup(root, "g")
			if err != nil {
				t.Fatal(err)
			}
			if s, err := group.sample(); err != nil || s.quota != 0.5 || s.used != 2*time.Second {
				t.Errorf("got %+v, %v", s, err)
			}
			if _, err := rig.Output(exec.Command("env", "THETA_QUOTA=0.375001", "sh", "-c", group.setQuota())); err != nil {
				t.Fatal(err)
			}
			if s, err := group.sample(); err != nil || s.quota != 0.375 {
				t.Errorf("after a change, got %+v, %v", s, err)
			}
		})
	}
}
