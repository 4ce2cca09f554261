package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/control"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/publish/signfile"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/logging"
	"viewmerge/internal/sys/shell"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/zonefile"
)

const execTimeout = 5 * time.Minute

type signFlags struct {
	zone                        zoneFlags
	job                         signfile.Job
	validity, refresh, interval config.Duration
	watch                       bool
	exec                        string
	parentServers               []string
}

func signCommand() *cobra.Command {
	f := signFlags{validity: config.Duration{Duration: signer.DefaultValidity}, interval: config.Duration{Duration: time.Second}}
	command := &cobra.Command{
		Use:   "sign ZONE --keys DIR --out FILE",
		Short: "Split a zone and sign its secure view",
		Long: `Split a zone and sign its secure view. The keys decide between NSEC3 Opt-Out and
Opt-In. Signatures in the existing output are reused while they are good, and the
output is replaced only if it changes, and only once the new file has been checked.
A source that looks wrong is refused, and so is a change of keys that resolvers may
not follow: the old ones stay signed, and the exit code is 2.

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
	flags.StringVar(&f.job.Out, "out", "", "write the signed view to `FILE`, or - for standard output")
	flags.StringVar(&f.job.DSFile, "ds", "", dsFlagHelp)
	flags.Var(&f.validity, "validity", "how long a new signature lasts, at most")
	flags.Var(&f.refresh, "refresh", "replace a signature that has less than this left (default: half of --validity)")
	flags.IntVar(&f.job.Guard.MaxLoss, "max-loss", guard.DefaultMaxLoss, "refuse to drop more than this `PERCENT` of the delegations, or of the secure ones, in a day")
	flags.StringSliceVar(&f.job.Guard.MustHave, "must-have", nil, "refuse a source that lacks one of these `NAMES`")
	flags.BoolVar(&f.job.Force, "force", false, "accept whatever the guard would let an operator approve, or an output that cannot be read")
	flags.StringSliceVar(&f.parentServers, "parent-servers", nil, "judge a change of keys by the DS that these `ADDRESSES` publish")
	flags.BoolVar(&f.watch, "watch", false, "keep running: follow the source, and refresh signatures")
	flags.BoolVar(&f.job.Whole, "whole", false, "write the whole zone, with its insecure delegations, for a server with no proxy in front")
	flags.Var(&f.interval, "interval", "how often --watch looks at the source")
	flags.StringVar(&f.exec, "exec", "", "run `COMMAND` in a shell after each new output, with $VIEWMERGE_OUT set")
	f.zone.register(command)
	required(command, "keys", "out")
	return command
}

func (f *signFlags) check(location string) error {
	f.job.Validity, f.job.Refresh = f.validity.Duration, f.refresh.Duration
	if f.job.Refresh == 0 {
		f.job.Refresh = f.job.Validity / 2
	}
	if err := signer.CheckPeriods(f.job.Validity, f.job.Refresh, "--validity", "--refresh"); err != nil {
		return err
	}
	switch {
	case f.interval.Duration < 10*time.Millisecond:
		return errors.New("--interval must be at least 10ms")
	case f.watch && f.job.Whole:
		return errors.New("--whole writes the zone once; to keep it current, use viewmerge publish")
	case f.watch && location == zonefile.Stdin:
		return errors.New("--watch cannot follow standard input; give a file or an axfr:// source")
	case f.job.Out == signfile.Stdout && (f.watch || f.exec != ""):
		return errors.New("--watch and --exec need a file; give --out one in place of -")
	case len(f.parentServers) > config.MaxServers:
		return fmt.Errorf("--parent-servers takes at most %d addresses", config.MaxServers)
	}
	return nil
}

func (f *signFlags) run(command *cobra.Command, location string) (err error) {
	ctx := command.Context()
	f.job.Source, err = f.zone.source(command, location)
	if err != nil {
		return err
	}
	if err := f.connect(command); err != nil {
		return err
	}
	release, err := claimOutput(command, &f.job)
	if err != nil {
		return err
	}
	defer release()
	if f.watch {
		return f.runWatch(command)
	}
	defer f.zone.progress.clear()
	f.job.Progress = f.zone.progress.signing
	source, err := f.job.Read(ctx)
	if err != nil {
		return err
	}
	outcome, err := f.job.Sign(ctx, source, time.Now())
	f.zone.progress.clear()
	if outcome != nil {
		printSigned(command, f.job.Out, outcome)
	}
	return errors.Join(err, f.job.RunExec(ctx))
}

func (f *signFlags) runWatch(command *cobra.Command) error {
	f.job.Source.Progress = nil
	log := logging.New(command.ErrOrStderr(), "text", slog.LevelInfo)
	running, err := f.job.Watch(command.Context(), f.interval.Duration, log)
	if err != nil {
		return err
	}
	defer running.Close()
	stop := control.ServeApprovals(control.Of(f.job.Out, ""), func() []*pipeline.Pipeline { return []*pipeline.Pipeline{running} }, log)
	defer stop()
	<-command.Context().Done()
	return nil
}

// connect gives the job what the flags say of the world around it.
func (f *signFlags) connect(command *cobra.Command) error {
	if f.exec != "" {
		f.job.Exec = func(ctx context.Context) error { return f.runExec(ctx, command) }
	}
	for _, text := range f.parentServers {
		server, err := address.Parse(text, address.DNSPort)
		if err != nil {
			return fmt.Errorf("--parent-servers: %w", err)
		}
		f.job.ParentServers = append(f.job.ParentServers, config.Address{AddrPort: server})
	}
	return nil
}

func (f *signFlags) runExec(ctx context.Context, command *cobra.Command) error {
	ctx, cancel := context.WithTimeout(ctx, execTimeout)
	defer cancel()
	child := shell.Command(ctx, f.exec, "VIEWMERGE_OUT="+f.job.Out)
	child.Stdout = command.OutOrStdout()
	child.Stderr = command.ErrOrStderr()
	if err := child.Run(); err != nil {
		return errors.Join(errors.New("the output was written, but --exec failed, and the next run repeats it"), err)
	}
	return nil
}

func printSigned(command *cobra.Command, out string, signed *pipeline.Outcome) {
	printSplit(command, signed.Report, signed.Warnings)
	style, verb := "NSEC3 Opt-Out", "Wrote"
	if signed.OptIn {
		style = "Opt-In"
	}
	if !signed.Changed {
		verb = "Nothing signed has changed; kept"
	}
	command.Printf("Made %s and reused %d; the first expires %s\n", plural(signed.Made, "signature"), signed.Reused, signed.Expires.Format(time.RFC3339))
	command.Printf("%s %s (%s, serial %d)\n", verb, outputName(out), style, signed.Zone.Serial())
	for _, warning := range signfile.GuardWarnings(signed) {
		command.PrintErrln("Warning:", warning)
	}
}
