package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/study/starter"
	"github.com/thetad/thetad/queue/trace"
)

type initCommand struct {
	*app
	file, source, from string
	force              bool
	proposal           *trace.Proposal // nil unless there is a log
}

func newInitCommand(a *app) *cobra.Command {
	c := &initCommand{app: a}
	cmd := &cobra.Command{
		Use:   "init [FILE]",
		Short: "Write a commented configuration to start from",
		Long: `Init writes a configuration for a simulated queue, a live service or a log to FILE,
or else to standard output. For a log it recognizes the format or proposes the columns,
counts the servers, and says what it found in the first rows. If it is unsure of a
column or a unit, it still writes its draft, lists the candidates, and exits with status 2.`,
		Example: "  thetad init queue.toml\n  thetad init checkout.toml --source live\n  thetad init requests.toml --from requests.csv",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 && args[0] != "-" {
				c.file = args[0]
			}
			return c.run(cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	cmd.Flags().StringVar(&c.source, "source", "", "where jobs come from: simulated (the default) or live")
	cmd.Flags().StringVar(&c.from, "from", "", "configure a replay of this `LOG`; - is standard input")
	cmd.Flags().BoolVar(&c.force, "force", false, "overwrite FILE if it exists")
	return cmd
}

func (c *initCommand) run(stdout, stderr io.Writer) error {
	text, err := c.draft()
	if err != nil {
		return err
	}
	if c.file != "" {
		if err := c.write(text); err != nil {
			return err
		}
	}
	conclusion, unsettled := conclude(c.proposal), c.unsettled()
	switch {
	case c.json:
		err = writeJSON(stdout, initReport{c.file, text, conclusion})
	case c.file == "":
		fmt.Fprint(stderr, conclusion)
		_, err = io.WriteString(stdout, text)
	case unsettled == "":
		_, err = fmt.Fprintf(stdout, "%vWrote %s. Read it, then: thetad check %[2]s\n", conclusion, c.file)
	default:
		_, err = fmt.Fprint(stdout, conclusion)
	}
	if err == nil && unsettled != "" {
		return input.Errorf(c.file, "the draft is written, but %s", unsettled)
	}
	return err
}

type initReport struct {
	File  string      `json:"file,omitempty"`
	Text  string      `json:"text"`
	Trace *conclusion `json:"trace,omitempty"`
}

// draft returns the configuration.
func (c *initCommand) draft() (string, error) {
	switch source := config.Source(c.source); {
	case c.from != "" && (source == "" || source == config.SourceTrace):
		return c.draftFromLog()
	case c.from != "":
		return "", input.Errorf("--source", "%q does not go with --from, which makes the source a trace: leave one out", source)
	case source == "" || source == config.SourceSimulated:
		return starter.Simulated, nil
	case source == config.SourceLive:
		return starter.Live, nil
	}
	return "", input.Errorf("--source", "%q is not simulated or live: use one of these or, for a trace, --from LOG", c.source)
}

func (c *initCommand) draftFromLog() (string, error) {
	p, err := trace.Propose(c.from)
	if err != nil {
		return "", err
	}
	c.proposal = &p
	if p.Rows > 0 {
		c.warnOf(p.Warnings)
	}
	path, err := c.pathOfLog()
	if err != nil {
		return "", err
	}
	return starter.Trace(path, p)
}

// unsettled returns why the draft is not to be used as it is, or "".
func (c *initCommand) unsettled() string {
	switch p := c.proposal; {
	case p == nil:
	case p.Doubts != nil:
		return "you must settle this in it: " + strings.Join(p.Doubts, "; ")
	case p.Rows == 0:
		return "cannot read the log yet: " + strings.Join(p.Warnings, "; ")
	}
	return ""
}

// pathOfLog returns the log's path as seen from the configuration. It is
// absolute if it was given so, or if it is not known where the text will be saved.
func (c *initCommand) pathOfLog() (string, error) {
	if c.from == "-" || filepath.IsAbs(c.from) {
		return c.from, nil
	}
	if relative, err := filepath.Rel(filepath.Dir(c.file), c.from); c.file != "" && err == nil {
		return filepath.ToSlash(relative), nil
	}
	return filepath.Abs(c.from)
}

func (c *initCommand) write(text string) error {
	flags := os.O_WRONLY | os.O_CREATE | os.O_EXCL
	if c.force {
		flags = os.O_WRONLY | os.O_CREATE | os.O_TRUNC
	}
	if sameFile(c.file, c.from) {
		return input.Errorf(c.file, "is the log itself: give the configuration a name of its own")
	}
	file, err := os.OpenFile(c.file, flags, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return input.Errorf(c.file, "exists already: choose another name, or overwrite it with --force")
	}
	if err != nil {
		return input.Errorf(c.file, "cannot be written (%w): choose another path", errors.Unwrap(err))
	}
	_, err = io.WriteString(file, text)
	return errors.Join(err, file.Close())
}
