package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/exec"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/config"
	"viewmerge/internal/logging"
	"viewmerge/internal/signer"
	"viewmerge/internal/zonefile"
)

const execTimeout = 5 * time.Minute

type signFlags struct {
	zone                        zoneFlags
	job                         signer.Job
	validity, refresh, interval config.Duration
	watch                       bool
	exec                        string
}

func signCommand() *cobra.Command {
	f := signFlags{validity: config.Duration{Duration: signer.DefaultValidity}, interval: config.Duration{Duration: time.Second}}
	command := &cobra.Command{
		Use:   "sign ZONE --keys DIR --out FILE",
		Short: "Split a zone and sign its secure view",
		Long: `Split a zone and sign its secure view. The keys decide between NSEC3 Opt-Out and
Opt-In. Signatures in the existing output are reused while they are good, and the
output is replaced only if it changes, and only once the new file has been checked.

` + zoneHelp,
		Example: `  viewmerge sign example.zone --keys keys --out secure.signed
  viewmerge sign axfr://192.0.2.2/example. --keys keys --out secure.signed \
      --watch --exec 'knotc zone-reload example.'`,
		Args:    cobra.ExactArgs(1),
		PreRunE: func(_ *cobra.Command, args []string) error { return f.check(args[0]) },
		RunE:    work(func(command *cobra.Command, args []string) error { return f.run(command, args[0]) }),
	}
	flags := command.Flags()
	flags.StringVar(&f.job.KeyDir, "keys", "", "read the keys from `DIR`")
	flags.StringVar(&f.job.Out, "out", "", "write the signed view to `FILE`")
	flags.StringVar(&f.job.DSFile, "ds", "", dsFlagHelp)
	flags.Var(&f.validity, "validity", "how long a new signature lasts, at most")
	flags.Var(&f.refresh, "refresh", "replace a signature that has less than this left (default: half of --validity)")
	flags.IntVar(&f.job.MaxLoss, "max-loss", signer.DefaultMaxLoss, "refuse to drop more than this `PERCENT` of the secure delegations")
	flags.BoolVar(&f.job.Force, "force", false, "replace the output whatever it holds")
	flags.BoolVar(&f.watch, "watch", false, "keep running: follow the source, and refresh signatures")
	flags.Var(&f.interval, "interval", "how often --watch looks at the source")
	flags.StringVar(&f.exec, "exec", "", "run `COMMAND` in a shell after each new output, with $VIEWMERGE_OUT set")
	f.zone.register(command)
	required(command, "keys", "out")
	return command
}

func (f *signFlags) check(location string) error {
	if f.job.Validity, f.job.Refresh = f.validity.Duration, f.refresh.Duration; f.job.Refresh == 0 {
		f.job.Refresh = f.job.Validity / 2
	}
	switch {
	case f.job.Validity < signer.MinValidity || f.job.Validity > signer.MaxValidity:
		return errors.New("--validity must be from 4s to 24000d")
	case f.job.Refresh > f.job.Validity/4*3:
		return errors.New("--refresh must be at most three quarters of --validity")
	case f.interval.Duration < 10*time.Millisecond:
		return errors.New("--interval must be at least 10ms")
	case f.watch && location == zonefile.Stdin:
		return errors.New("--watch cannot follow standard input; give a file or an axfr:// source")
	}
	return nil
}

func (f *signFlags) run(command *cobra.Command, location string) (err error) {
	ctx := command.Context()
	if f.job.Source, err = f.zone.source(command, location); err != nil {
		return err
	}
	notify := func(ctx context.Context) error { return f.runExec(ctx, command) }
	if f.watch {
		f.job.Source.Progress = nil
		watcher := signer.Watcher{Job: &f.job, Interval: f.interval.Duration, Notify: notify, Log: logging.New(command.ErrOrStderr(), "text", slog.LevelInfo)}
		return watcher.Run(ctx)
	}
	defer f.zone.progress.clear()
	f.job.Progress = f.zone.progress.signing
	view, err := f.job.Split(ctx)
	if err != nil {
		return err
	}
	signed, err := f.job.Sign(ctx, view.Zone, time.Now())
	if err != nil {
		return err
	}
	f.zone.progress.clear()
	printSplit(command, view.Report)
	if printSigned(command, f.job.Out, signed); signed.Changed {
		return notify(ctx)
	}
	return nil
}

// runExec passes the path in the environment, so that it is never read as shell syntax.
func (f *signFlags) runExec(ctx context.Context, command *cobra.Command) error {
	if f.exec == "" {
		return nil
	}
	shell, option := "/bin/sh", "-c"
	if runtime.GOOS == "windows" {
		shell, option = "cmd", "/C"
	}
	ctx, cancel := context.WithTimeout(ctx, execTimeout)
	defer cancel()
	child := exec.CommandContext(ctx, shell, option, f.exec) //nolint:gosec // the operator's own command
	child.Env = append(os.Environ(), "VIEWMERGE_OUT="+f.job.Out)
	child.Stdout, child.Stderr, child.WaitDelay = command.OutOrStdout(), command.ErrOrStderr(), time.Second
	if err := child.Run(); err != nil {
		return errors.Join(errors.New("the output was written, but --exec failed"), err)
	}
	return nil
}

func printSigned(command *cobra.Command, out string, signed *signer.Signed) {
	soa := signed.Zone.SOA()
	style, verb := "NSEC3 Opt-Out", "Wrote"
	if signed.OptIn {
		style = "Opt-In"
	}
	if !signed.Changed {
		verb = "Nothing signed has changed; kept"
	}
	command.Printf("Made %s and reused %d; the first expires %s\n", plural(signed.Made, "signature"), signed.Reused, signed.Expires.Format(time.RFC3339))
	command.Printf("%s %s (%s, serial %d)\n", verb, out, style, soa.Serial())
	if signed.NewEntryKey {
		command.PrintErrln("Warning:", signer.NewEntryKeyWarning)
	}
}
