package main

import (
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/publish/service"
)

func keysCommand() *cobra.Command {
	var publisher publisherFlags
	var asJSON bool
	command := &cobra.Command{
		Use:   "keys --config FILE",
		Short: "List a publisher's keys and what to do now, or roll them",
		Long: `Ask the running publisher for each key's role, state and next event, for what a
rollover waits for, and for what you must do now. Run it on the publisher's host,
as its user or as root. docs/keys.md has the procedures.`,
		Example: `  viewmerge keys --config publish.toml
  viewmerge keys roll zsk --config publish.toml`,
		Args: cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error {
			control, zone, err := publisher.control()
			if err != nil {
				return err
			}
			zones, err := control.Keys(command.Context(), zone)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(command, struct {
					Zones []service.ZoneKeys `json:"zones"`
				}{zones})
			}
			for i := range zones {
				command.Print(zones[i].Text(zones[i].Zone, time.Now()))
			}
			return nil
		}),
	}
	publisher.register(command)
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	command.AddCommand(rollCommand(), addCommand(), requestCommand(), signRequestCommand(), importCommand())
	return command
}

// orderFlags are for an order that has a fast path.
type orderFlags struct {
	publisherFlags
	compromised, dryRun, yes bool
}

func (f *orderFlags) register(command *cobra.Command, fastPath string) {
	f.publisherFlags.register(command)
	command.Flags().BoolVar(&f.compromised, "compromised", false, fastPath)
	command.Flags().BoolVar(&f.dryRun, "dry-run", false, "only check, and with --compromised state the cost")
	command.Flags().BoolVar(&f.yes, "yes", false, "accept the cost of --compromised without being asked")
}

// carryOut takes the fast path only after its cost has been shown and accepted.
func (f *orderFlags) carryOut(command *cobra.Command, order keeper.Order) error {
	give := func(dryRun bool) error {
		order.Compromised = f.compromised
		order.DryRun = dryRun
		result, err := f.order(command, order)
		if err == nil {
			command.Println(result.Message)
		}
		return err
	}
	if f.dryRun || f.compromised {
		if err := give(true); err != nil || f.dryRun {
			return err
		}
	}
	if f.compromised && !f.yes && (!isTerminal(command) || !confirm(command, "Go on?")) {
		command.Println("Nothing has changed; --yes accepts that cost")
		return errFindings
	}
	return give(false)
}
