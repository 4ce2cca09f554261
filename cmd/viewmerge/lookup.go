package main

import (
	"slices"

	"github.com/spf13/cobra"

	"viewmerge/internal/resolve/lookup"
	"viewmerge/internal/resolve/probe"
)

type lookupFlags struct {
	trust trustFlags
	at    timeFlag
	json  bool
}

func lookupCommand() *cobra.Command {
	var f lookupFlags
	command := &cobra.Command{
		Use:   "lookup NAME [TYPE]... --upstream ADDRESS --anchor FILE",
		Short: "Look a name up, validate the answer, and show its chain of trust",
		Long: `Ask a recursive resolver, and validate the answer as viewmerge resolve does. It
prints the answer and the chain of trust: each zone, key and proof, and where
security ends and why. The type is A unless one is given.
Exits 0 if nothing is bogus, 1 if something is, 2 if it could not run.`,
		Example: `  viewmerge lookup www.signed.example. A --upstream 192.0.2.1 --anchor /usr/share/dns/root.key
  viewmerge lookup unsigned.example. DS --upstream 192.0.2.1 --anchor anchor.ds --json`,
		Args: cobra.MinimumNArgs(1),
		RunE: work(f.run),
	}
	command.Flags().BoolVar(&f.json, "json", false, "print JSON")
	f.trust.register(command)
	f.at.register(command)
	return command
}

func (f *lookupFlags) run(command *cobra.Command, args []string) error {
	upstreams, trust, err := f.trust.parse()
	if err != nil {
		return err
	}
	questions, err := probe.ParseQuestions(args, "A", nil)
	if err != nil {
		return err
	}
	report, err := lookup.Run(command.Context(), upstreams, trust, questions, f.at.orNow())
	if err != nil {
		return err
	}
	if f.json {
		err = printJSON(command, report)
	} else {
		printLookups(command, report)
	}
	return findings(&report.Tally, err)
}

func printLookups(command *cobra.Command, report *lookup.Report) {
	for i, result := range report.Results {
		if i > 0 {
			command.Println()
		}
		printVerdict(command, &result.Result)
		for _, line := range slices.Concat(result.Answer, result.Authority) {
			command.Println("  " + line)
		}
		for _, chain := range result.Chains {
			command.Print("\n" + chain.Tree())
		}
	}
}
