package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/study/compare"
	"github.com/thetad/thetad/internal/study/distribute"
	"github.com/thetad/thetad/internal/view/report"
)

type compareCommand struct {
	*app
	access      *bus.Access
	sets        *[]string
	report, csv string
	distribute  bool
	wait        time.Duration
}

func newCompareCommand(a *app) *cobra.Command {
	c := &compareCommand{app: a}
	cmd := &cobra.Command{
		Use:   "compare FILE...",
		Short: "Run variants side by side",
		Long: `Compare runs each variant many times, on the same random numbers and from the same
starts, and prints how near each comes to the optimum. Each FILE is a variant, or
holds [[variant]] tables. It uses all cores, and needs a NATS server only for
--distribute. On an interrupt it prints what has finished.`,
		Example: "  thetad compare variants.toml --report variants.html\n" +
			"  thetad compare ipa.toml lrr.toml --set compare.runs=400 --csv table.csv\n" +
			"  thetad compare variants.toml --distribute --server nats://queue.example:4222",
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, files []string) error {
			if cmd.Flags().Changed("server") && !c.distribute {
				a.log.Warn("--server has no use without --distribute: the runs are made on this machine")
			}
			return c.run(cmd.Context(), files, cmd.OutOrStdout())
		},
	}
	c.sets, c.access = setFlag(cmd), connectFlags(cmd)
	cmd.Flags().StringVar(&c.report, "report", "", "write the table and its pictures to an HTML `file`")
	cmd.Flags().StringVar(&c.csv, "csv", "", "write the table to a CSV `file`; - is standard output")
	cmd.Flags().BoolVar(&c.distribute, "distribute", false, "have thetad workers do the runs, through NATS")
	cmd.Flags().DurationVar(&c.wait, "wait", 10*time.Second, "with --distribute, how long to wait for a first worker")
	return cmd
}

func (c *compareCommand) run(ctx context.Context, paths []string, stdout io.Writer) error {
	plan, err := compare.Load(paths, *c.sets)
	if err != nil {
		return err
	}
	c.warnOf(plan.Warnings)
	logged := len(plan.Warnings)
	var files comparisonFiles
	if c.json {
		files.standard = writeJSON[*compare.Result]
	}
	if err := cmp.Or(
		files.add("--csv", c.csv, func(w io.Writer, r *compare.Result) error { return r.WriteCSV(w) }),
		files.add("--report", c.report, report.Compare),
	); err != nil {
		return err
	}
	if err := checkOutputs(plan.Variants, files.outputs...); err != nil {
		return err
	}

	result, err := c.compare(ctx, plan)
	if result == nil {
		return err
	}
	c.warnOf(result.Warnings[logged:])
	return errors.Join(files.write(stdout, result), cmp.Or(err, result.Err()))
}

func (c *compareCommand) compare(ctx context.Context, plan *compare.Plan) (*compare.Result, error) {
	progress, finish := c.runsProgress()
	defer finish()
	options := compare.Options{Curves: c.report != "", Progress: progress, Log: c.log}
	if !c.distribute {
		return plan.Run(ctx, options)
	}

	if c.wait < 0 {
		return nil, input.Errorf("--wait", "%v is negative: give a time such as 30s", c.wait)
	}
	for _, variant := range plan.Problems {
		if err := distribute.Check(variant); err != nil {
			return nil, err
		}
	}
	access := accessOf(plan.Variants[0], *c.access)
	nc, err := c.connect(ctx, access, bus.StartPatience)
	if err == nil {
		defer nc.Close()
		coordinator := &distribute.Coordinator{Conn: nc, Domain: access.Domain, Version: version(), Patience: c.wait, Log: c.log}
		options.Runner, err = coordinator.Run, coordinator.Await(ctx, plan)
	}
	if err != nil && ctx.Err() == nil { // an interrupt is left for the plan to put in words
		return nil, err
	}
	return plan.Run(ctx, options)
}
