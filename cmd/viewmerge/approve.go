package main

import (
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/publish/pipeline"
)

type approveFlags struct {
	publisherFlags
	dryRun, yes, skipVeto bool
}

func approveCommand() *cobra.Command {
	var f approveFlags
	command := &cobra.Command{
		Use:   "approve --config FILE",
		Short: "Show the version that a publisher holds, and let it through",
		Long: `Show why the running publisher holds a version and what it would change, and then
let that very version through. On a terminal it asks first. The exit code is 1 if a
version stays held. Run it on the publisher's host, as its user or as root.`,
		Example: `  viewmerge approve --config publish.toml --dry-run
  viewmerge approve --config publish.toml`,
		Args: cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error { return f.run(command) }),
	}
	flags := command.Flags()
	f.register(command)
	flags.BoolVar(&f.dryRun, "dry-run", false, "only show what is held")
	flags.BoolVar(&f.yes, "yes", false, "do not ask")
	flags.BoolVar(&f.skipVeto, "skip-veto", false, "do not run the veto command on the approved version")
	return command
}

func (f *approveFlags) run(command *cobra.Command) error {
	control, zone, err := f.control()
	if err != nil {
		return err
	}
	all, err := control.Held(command.Context(), zone)
	if err != nil {
		return err
	}
	if len(all) == 0 {
		command.Println("No version is held")
	}
	var result error
	for i := range all {
		held := &all[i]
		printHeld(command, held)
		if !held.Approvable || f.dryRun || !f.yes && isTerminal(command) && !confirm(command, "Publish it?") {
			result = errFindings
			continue
		}
		serial, err := control.Approve(command.Context(), held, f.skipVeto)
		if err != nil {
			return err
		}
		command.Printf("Published serial %d\n", serial)
	}
	return result
}

func printHeld(command *cobra.Command, held *pipeline.Held) {
	command.Printf("%s: a version that changes the %s is held since %s\n", held.Zone, held.Kind, held.Since.Format(time.RFC3339))
	for _, reason := range held.Reasons {
		command.Println("  because", reason)
	}
	for _, line := range held.Difference {
		command.Println(line)
	}
	if !held.Approvable {
		command.Println("It cannot work, so it cannot be approved")
	}
}
