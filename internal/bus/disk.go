package bus

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"go.uber.org/zap"
)

const (
	// diskInterval is how often the server is asked whether it can write. Producers are
	// refused, and /healthz does not know why, for up to that long.
	diskInterval = 500 * time.Millisecond
	// roomToRestart is the free space that a restart waits for, in bytes: enough for
	// the largest message of jobs, and as much again for a commit and the indexes.
	roomToRestart = 2 * maxJobMessage
)

// Trouble returns why the server cannot store messages, or nil if it can. It is
// safe for concurrent use.
func (s *Server) Trouble() error {
	if err := s.trouble.Load(); err != nil {
		return *err
	}
	return nil
}

// mendStore restarts the server after a failed write, once the disk takes writes
// again. Left alone, a stream would keep its error for ever. What had been
// acknowledged is on the disk, and clients connect again by themselves.
func (s *Server) mendStore() {
	if s.Trouble() == nil {
		err := s.writeError()
		if err == nil {
			return
		}
		s.log.Error("the embedded NATS server cannot write, and restarts once it can", zap.Error(err))
		s.fail(err)
	}
	if probeDisk(s.options.StoreDir) != nil {
		return
	}
	s.stop()
	if err := s.start(); err != nil {
		s.log.Error("the embedded NATS server has not restarted", zap.Error(err))
		s.fail(err)
		return
	}
	s.trouble.Store(nil)
	s.log.Info("the embedded NATS server has restarted")
}

func (s *Server) fail(cause error) {
	s.trouble.Store(new(fmt.Errorf("the store in %s takes no writes: make room on its disk (%w)", s.options.StoreDir, cause)))
}

func (s *Server) writeError() error {
	running := s.running.Load()
	if !running.JetStreamEnabled() {
		return errors.New("JetStream has shut itself down")
	}
	for _, e := range running.Healthz(&server.HealthzOptions{Details: true}).Errors {
		if strings.Contains(e.Error, "write error") {
			return errors.New(e.Error)
		}
	}
	return nil
}

// probeDisk writes and removes a file in the folder.
func probeDisk(folder string) error {
	file, err := os.Create(filepath.Join(folder, "probe"))
	if err != nil {
		return err
	}
	_, err = file.Write(make([]byte, roomToRestart))
	return errors.Join(err, file.Sync(), file.Close(), os.Remove(file.Name()))
}

// dropIndexes makes the server check every stored message as it starts, as it does
// after a crash. With an index it trusts their headers, and one flipped bit in a
// sequence number has it count up to that number until memory runs out.
func dropIndexes(store string) {
	indexes, _ := fs.Glob(os.DirFS(store), "jetstream/*/streams/*/msgs/index.db") // the pattern is valid
	for _, index := range indexes {
		_ = os.Remove(filepath.Join(store, index)) // a sound store opens with it too
	}
}
