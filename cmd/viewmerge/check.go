package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/zonefile"
	"viewmerge/merge"
)

// shownPerKind keeps one common fault from burying the others.
const shownPerKind = 20

type checkFlags struct {
	zone                               zoneFlags
	secure, legacy, configPath, dsFile string
	subset, json                       bool
	at                                 timeFlag
	expiryWarning                      config.Duration
}

func checkCommand() *cobra.Command {
	f := checkFlags{expiryWarning: config.Duration{Duration: 3 * 24 * time.Hour}}
	command := &cobra.Command{
		Use:   "check {--secure ZONE --legacy ZONE | --config FILE}",
		Short: "Audit both views for whatever would go wrong when they are merged",
		Long: `Audit both views. Each finding gives the name, what resolvers will see, and the
remedy. With --config, a view that is a list of servers is read by AXFR from the
first that allows it, and a mirror from state_dir and its primaries. Exits 0 for no
errors, 1 for errors, 2 if it could not run.

` + zoneHelp,
		Example: `  viewmerge check --secure secure.signed --legacy example.zone --subset
  viewmerge check --config config.toml --json`,
		Args: cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error { return f.run(command) }),
	}
	flags := command.Flags()
	flags.StringVar(&f.secure, "secure", "", "the signed `ZONE`")
	flags.StringVar(&f.legacy, "legacy", "", "the unsigned `ZONE`")
	flags.BoolVar(&f.subset, "subset", false, "require the secure view to be a subset of the legacy view")
	flags.StringVar(&f.configPath, "config", "", "check the zones of a configuration `FILE`; --origin picks one")
	flags.StringVar(&f.dsFile, "ds", "", dsFlagHelp)
	flags.Var(&f.expiryWarning, "expiry-warning", "warn of signatures that have less than this left")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	f.at.register(command)
	f.zone.register(command)
	command.MarkFlagsRequiredTogether("secure", "legacy")
	command.MarkFlagsOneRequired("secure", "config")
	command.MarkFlagsMutuallyExclusive("secure", "config")
	return command
}

// checkReport is the findings for all zones.
type checkReport struct {
	audit.Report
	Mirrors []checkedMirror `json:"mirrors,omitempty"`
}

type checkedMirror struct {
	Zone string `json:"zone"`
	status.Mirror
}

func (f *checkFlags) run(command *cobra.Command) error {
	defer f.zone.progress.clear()
	model, err := f.zone.source(command, "")
	if err != nil {
		return err
	}
	total := &checkReport{Report: audit.Report{Findings: []audit.Finding{}}}
	if f.configPath == "" {
		err = f.checkNamed(command.Context(), model, total)
	} else {
		err = f.checkConfigured(command.Context(), model, total)
	}
	if err != nil {
		return err
	}
	f.zone.progress.clear()
	if f.json {
		err = printJSON(command, total)
	} else {
		printMirrors(command, total.Mirrors)
		printFindings(command, total.Report)
	}
	if err == nil && total.Errors > 0 {
		return errFindings
	}
	return err
}

func (f *checkFlags) checkNamed(ctx context.Context, model zonefile.Source, total *checkReport) error {
	if f.secure == zonefile.Stdin && f.legacy == zonefile.Stdin {
		return errors.New("only one view can come from standard input")
	}
	pair := audit.Pair{Origin: model.Origin, Secure: audit.Input{Locations: []string{f.secure}}, Legacy: audit.Input{Locations: []string{f.legacy}}}
	return f.checkPair(ctx, pair, model, total)
}

func (f *checkFlags) checkConfigured(ctx context.Context, model zonefile.Source, total *checkReport) error {
	c, err := config.Load(f.configPath)
	if err != nil {
		return err
	}
	zones := slices.DeleteFunc(slices.Clone(c.Zones), func(z config.Zone) bool {
		return !z.Secure.Given() || model.Origin != nil && !model.Origin.Equal(z.Name.Name)
	})
	if len(zones) == 0 {
		return fmt.Errorf("%s has no such zone with a secure view; add [zone.secure], or use --secure and --legacy", f.configPath)
	}
	for _, z := range zones {
		pair := audit.Pair{Origin: z.Name.Name, Subset: z.Subset}
		pair.Secure, err = total.input(ctx, c, &z, merge.Secure)
		if err != nil {
			return err
		}
		pair.Legacy, err = total.input(ctx, c, &z, merge.Legacy)
		if err != nil {
			return err
		}
		if err := f.checkPair(ctx, pair, model, total); err != nil {
			return err
		}
	}
	return nil
}

// input fetches a mirror at once, and notes its state.
func (r *checkReport) input(ctx context.Context, c *config.Config, z *config.Zone, side merge.View) (audit.Input, error) {
	if view := route.ViewSettings(z, side); !view.IsMirror() {
		return audit.Input{Locations: view.Locations(z.Name.Name)}, nil
	}
	latest, described, err := route.LookAtMirror(ctx, c, z, side)
	r.Mirrors = append(r.Mirrors, checkedMirror{z.Name.String(), described})
	return audit.Input{Mirrored: latest, Mirror: &described.Report}, err
}

func (f *checkFlags) checkPair(ctx context.Context, pair audit.Pair, model zonefile.Source, total *checkReport) error {
	pair.Subset = pair.Subset || f.subset
	pair.DSFile = f.dsFile
	report, err := pair.Check(ctx, model, audit.Options{Now: f.at.orNow(), ExpiryWarning: f.expiryWarning.Duration})
	total.Errors += report.Errors
	total.Warnings += report.Warnings
	total.Findings = append(total.Findings, report.Findings...)
	return err
}

func printMirrors(command *cobra.Command, mirrors []checkedMirror) {
	for i := range mirrors {
		lines := mirrors[i].Lines(time.Now())
		lines[0] = mirrors[i].Zone + " " + lines[0]
		command.Print(mirrorText(lines))
	}
}

func printFindings(command *cobra.Command, report audit.Report) {
	shown := map[string]int{}
	listed := slices.DeleteFunc(slices.Clone(report.Findings), func(f audit.Finding) bool {
		shown[f.Kind]++
		return shown[f.Kind] > shownPerKind
	})
	for _, f := range listed {
		command.Printf("%s: %s: %s [%s]\n  resolvers: %s\n  remedy:    %s\n", f.Severity, f.Name, f.Problem, f.Kind, f.Effect, f.Remedy)
	}
	if more := report.Errors + report.Warnings - len(listed); more > 0 {
		command.Printf("... and %d more of the same kinds; --json lists up to %d of each\n", more, audit.MaxListed)
	}
	command.Printf("%s, %s\n", plural(report.Errors, "error"), plural(report.Warnings, "warning"))
}
