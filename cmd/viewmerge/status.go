package main

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
)

func statusCommand() *cobra.Command {
	var configPath, admin string
	var asJSON, requireReady bool
	command := &cobra.Command{
		Use:   "status [--config FILE | --admin ADDRESS]",
		Short: "Say whether the next step of a rollout is safe, or how a publisher or resolver stands",
		Long: `Ask a running proxy's admin listener for each zone's samples, differences, back
ends, signatures and DS, and for a verdict: ready, not yet, blocked or complete.

For a publisher, it shows each zone's version, what is held and why, and the serial
of each secondary. For a resolver, it shows the upstreams and the anchors.`,
		Example: `  viewmerge status --config config.toml
  viewmerge status --admin 127.0.0.1:8053 --json`,
		Args: cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error {
			target, err := adminAddress(configPath, admin)
			if err != nil {
				return err
			}
			report, err := status.Fetch(command.Context(), target)
			if err != nil {
				return err
			}
			if asJSON {
				err = printJSON(command, report)
			} else {
				command.Print(report.Text())
			}
			if err == nil && requireReady && !report.AllReady() {
				return errFindings
			}
			return err
		}),
	}
	command.Flags().StringVar(&configPath, "config", "", "take the address from a configuration `FILE`")
	command.Flags().StringVar(&admin, "admin", fmt.Sprint("127.0.0.1:", config.AdminPort), "the admin listener's `ADDRESS`")
	command.Flags().BoolVar(&asJSON, "json", false, "print the JSON of /api/status")
	command.Flags().BoolVar(&requireReady, "require-ready", false, "exit 1 unless every zone is ready, complete or current, or a resolver has no fault")
	command.MarkFlagsMutuallyExclusive("config", "admin")
	return command
}

func adminAddress(configPath, admin string) (netip.AddrPort, error) {
	if configPath == "" {
		var parsed config.AdminAddress
		err := parsed.UnmarshalText([]byte(strings.TrimSuffix(strings.TrimPrefix(admin, "http://"), "/")))
		return parsed.AddrPort, err
	}
	daemon, err := config.LoadDaemon(configPath)
	if err != nil {
		return netip.AddrPort{}, err
	}
	if !daemon.Admin.Listen.IsValid() {
		return netip.AddrPort{}, fmt.Errorf("%s: admin.listen: not set; set it and restart viewmerge", configPath)
	}
	return daemon.Admin.Listen.AddrPort, nil
}
