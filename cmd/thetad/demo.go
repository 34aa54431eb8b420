package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/live/daemon"
	"github.com/thetad/thetad/internal/live/demo"
)

type demoCommand struct {
	*app
	access   *bus.Access
	sets     *[]string
	duration time.Duration
}

func newDemoCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Tune a real, small service under shifting load",
		Long: `Demo starts a daemon and a worker that talk only over NATS. The worker serves requests
on the real clock, at a speed that costs something. Its load shifts every 20 seconds,
and thetad, which is told nothing of that, keeps finding the best speed.`,
		Args: cobra.NoArgs,
	}
	d := &demoCommand{app: a, access: connectFlags(cmd), sets: setFlag(cmd)}
	cmd.Flags().DurationVar(&d.duration, "duration", time.Minute, "how long to run; 0 is until a signal")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return d.run(cmd.Context(), cmd.OutOrStdout()) }
	return cmd
}

func (d *demoCommand) run(ctx context.Context, stdout io.Writer) error {
	if d.duration < 0 {
		return input.Errorf("--duration", "%v is negative: give a time such as 90s, or 0", d.duration)
	}
	c, err := demo.Config(*d.sets...)
	if err != nil {
		return err
	}
	access := accessOf(c, *d.access)
	tuning, err := daemon.Start(ctx, daemon.Options{Config: c, Log: d.log, Access: access, Transient: true, Pages: pages})
	if err != nil {
		return unlessInterrupted(ctx, err)
	}
	defer tuning.Close()
	options, err := access.Options()
	if err != nil {
		return err
	}
	service := client.Config{
		URL: cmp.Or(access.URL, tuning.ServerURL()), Domain: access.Domain, Name: c.Name, NATS: options,
		OnError: func(err error) { d.log.Debug(err.Error()) },
	}

	// The daemon outlasts the worker, to take its last jobs.
	working, stopWorker := context.WithCancel(ctx)
	serving, stopDaemon := context.WithCancel(context.WithoutCancel(ctx))
	defer stopWorker()
	failure := make(chan error, 1)
	go func() {
		failure <- tuning.Run(serving)
		stopWorker()
	}()
	err = demo.Run(working, service, d.duration, d.printer(stdout, tuning))
	stopDaemon()
	if err := cmp.Or(<-failure, err); err != nil {
		return err
	}
	if !d.json {
		fmt.Fprintln(stdout)
	}
	return d.report(stdout, c, tuning.Current())
}

// printer returns what prints a row of the table.
func (d *demoCommand) printer(stdout io.Writer, tuning *daemon.Daemon) func(demo.Moment) {
	if d.json {
		return func(demo.Moment) {}
	}
	fmt.Fprintf(stdout, "%5s %7s %7s %9s %6s %5s  %s\n", "time", "load/s", "seen/s", "sojourn", "speed", "best", "* speed  | best")
	return func(m demo.Moment) {
		const width = 32
		column := func(speed float64) int { return min(max(int(speed/demo.MaxSpeed*width+0.5), 0), width) }
		plot := []byte(strings.Repeat(" ", width+1))
		plot[column(m.Best)] = '|'
		plot[column(m.Speed)] = '*'
		fmt.Fprintf(stdout, "%4.0fs %7.0f %7.0f %6.1f ms %6.0f %5.0f  %s\n", m.Elapsed.Seconds(), m.Load, tuning.Current().ArrivalRate,
			m.Sojourn.Seconds()*1000, m.Speed, m.Best, strings.TrimRight(string(plot), " "))
	}
}
