package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/control"
	"viewmerge/internal/publish/service"
	"viewmerge/internal/zone/guard"
)

type approveFlags struct {
	configPath, out, zone string
	dryRun, yes, skipVeto bool
}

func approveCommand() *cobra.Command {
	var f approveFlags
	command := &cobra.Command{
		Use:   "approve --config FILE",
		Short: "Show a version that is held, and let it through",
		Long: `Show why a running proxy, publisher or sign --watch holds a version and what it would
change, and then let that very version through. On a terminal it asks first. The exit
code is 1 if a version stays held. Run it on that process's host, as its user or as root.`,
		Example: `  viewmerge approve --config publish.toml --dry-run
  viewmerge approve --config config.toml
  viewmerge approve --out secure.signed`,
		Args: cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error { return f.run(command) }),
	}
	flags := command.Flags()
	flags.StringVar(&f.configPath, "config", "", "the proxy's or the publisher's configuration `FILE`")
	flags.StringVar(&f.out, "out", "", "the `FILE` that sign --watch writes, in place of --config")
	flags.StringVar(&f.zone, "zone", "", zoneFlagHelp)
	flags.BoolVar(&f.dryRun, "dry-run", false, "only show what is held")
	flags.BoolVar(&f.yes, "yes", false, "do not ask")
	flags.BoolVar(&f.skipVeto, "skip-veto", false, "do not run the veto command on the approved version")
	command.MarkFlagsOneRequired("config", "out")
	command.MarkFlagsMutuallyExclusive("config", "out")
	return command
}

func (f *approveFlags) client() (control.Client, error) {
	if f.out != "" {
		return control.Client{Socket: control.Of(f.out, ""), Daemon: "the signer of " + f.out, Command: "sign --watch"}, nil
	}
	daemon, err := config.LoadDaemon(f.configPath)
	if daemon.IsPublisher {
		return service.ControlIn(daemon.StateDir).Client, nil
	}
	return control.Client{Socket: control.Of(f.configPath, daemon.StateDir), Daemon: "the proxy of " + f.configPath, Command: "serve"}, err
}

func (f *approveFlags) run(command *cobra.Command) error {
	zone, err := zoneName(f.zone)
	if err != nil {
		return err
	}
	client, err := f.client()
	if err != nil {
		return err
	}
	all, err := client.Held(command.Context(), zone)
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
		if !held.Approvable || f.dryRun || !f.yes && isTerminal(command) && !confirm(command, "Let it through?") {
			result = errFindings
			continue
		}
		serial, err := client.Approve(command.Context(), held, f.skipVeto)
		if err != nil {
			return err
		}
		verb := "Published"
		if held.View != "" {
			verb = "Serving"
		}
		command.Printf("%s serial %d\n", verb, serial)
		if held.ProxiesMayHold {
			command.Println("Note:", guard.ProxiesMayHold)
		}
	}
	return result
}

func printHeld(command *cobra.Command, held *control.Held) {
	what := "a version that changes the " + held.Kind
	if held.View != "" {
		what = fmt.Sprintf("a version of the %s view", held.View)
	}
	command.Printf("%s: %s is held since %s\n", held.Zone, what, held.Since.Format(time.RFC3339))
	for _, reason := range held.Reasons {
		command.Println("  because", reason)
	}
	for _, line := range held.Difference {
		command.Println(line)
	}
	if !held.Approvable {
		command.Println("It cannot be approved; mend the cause")
	}
}
