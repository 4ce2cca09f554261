package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/config"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/zonefile"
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
first that allows it. Exits 0 for no errors, 1 for errors, 2 if it could not run.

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

func (f *checkFlags) run(command *cobra.Command) error {
	defer f.zone.progress.clear()
	model, err := f.zone.source(command, "")
	if err != nil {
		return err
	}
	pairs, err := f.pairs(model.Origin)
	if err != nil {
		return err
	}
	total := audit.Report{Findings: []audit.Finding{}}
	for _, pair := range pairs {
		report, err := pair.Check(command.Context(), model, audit.Options{Now: f.at.orNow(), ExpiryWarning: f.expiryWarning.Duration})
		if err != nil {
			return err
		}
		total.Errors, total.Warnings = total.Errors+report.Errors, total.Warnings+report.Warnings
		total.Findings = append(total.Findings, report.Findings...)
	}
	f.zone.progress.clear()
	if f.json {
		err = printJSON(command, total)
	} else {
		printFindings(command, total)
	}
	if err == nil && total.Errors > 0 {
		return errFindings
	}
	return err
}

func (f *checkFlags) pairs(only wire.Name) ([]audit.Pair, error) {
	if f.configPath == "" {
		if f.secure == zonefile.Stdin && f.legacy == zonefile.Stdin {
			return nil, errors.New("only one view can come from standard input")
		}
		return []audit.Pair{{Origin: only, Secure: []string{f.secure}, Legacy: []string{f.legacy}, Subset: f.subset, DSFile: f.dsFile}}, nil
	}
	c, err := config.Load(f.configPath)
	if err != nil {
		return nil, err
	}
	var pairs []audit.Pair
	for _, z := range c.Zones {
		if apex := z.Name.Name; z.Secure.Given() && (only == nil || only.Equal(apex)) {
			pairs = append(pairs, audit.Pair{Origin: apex, Secure: z.Secure.Locations(apex), Legacy: z.Legacy.Locations(apex), Subset: z.Subset || f.subset, DSFile: f.dsFile})
		}
	}
	if pairs == nil {
		return nil, fmt.Errorf("%s has no such zone with a secure view; add [zone.secure], or use --secure and --legacy", f.configPath)
	}
	return pairs, nil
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
