package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/publish/setup"
	"viewmerge/internal/publish/signfile"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/zonefile"
)

const trialPort = 5300

func initCommand() *cobra.Command {
	var zone zoneFlags
	var style styleFlags
	var listen, admin string
	var forPublisher bool
	plan := setup.Plan{
		Job: &signfile.Job{Validity: signer.DefaultValidity, Refresh: signer.DefaultValidity / 2, Guard: config.DefaultGuard()},
		CheckConfig: func(path, text string) error {
			_, err := config.Parse(path, text)
			return err
		},
	}
	command := &cobra.Command{
		Use:   "init ZONE --dir DIR",
		Short: "Make keys, a signed secure view and a configuration from an unsigned zone",
		Long: `Make keys, a signed secure view and a working configuration, then print the next
commands. The zone's file, or a mirror of its server, becomes the legacy view.

With --publish, it makes keys and a configuration for viewmerge publish instead.

With the Debian package, --dir /etc/viewmerge sets up its systemd services: the keys,
the signed zone and the state then go to their directories in /var/lib.

` + zoneHelp,
		Example: `  viewmerge init example.zone --dir site
  viewmerge init axfr://192.0.2.2/example. --tsig transfer.key --dir site
  viewmerge init axfr://192.0.2.2/example. --publish --dir /etc/viewmerge`,
		Args: cobra.ExactArgs(1),
		RunE: work(func(command *cobra.Command, args []string) error {
			defer zone.progress.clear()
			if forPublisher {
				usePublisherPorts(command, &listen, &admin)
			}
			var errs [4]error
			plan.Algorithm, errs[0] = style.choose()
			plan.Job.Source, errs[1] = zone.source(command, args[0])
			plan.Listen, errs[2] = address.Parse(listen, address.DNSPort)
			plan.Admin, errs[3] = address.Parse(admin, config.AdminPort)
			if err := cmp.Or(errs[:]...); err != nil {
				return err
			}
			plan.TSIGFile = zone.tsigFile
			setUp := initProxy
			if forPublisher {
				setUp = initPublisher
			}
			if err := setUp(command, &plan, &zone); err != nil {
				return err
			}
			if copied := plan.Job.Source.Location; args[0] != zonefile.Stdin && copied != args[0] {
				command.PrintErrf("Warning: the services cannot read %s, so they follow a copy. Make changes to the zone in %s.\n", args[0], copied)
			}
			return nil
		}),
	}
	command.Flags().StringVar(&plan.Dir, "dir", "", "write everything to `DIR`")
	command.Flags().StringVar(&plan.Job.DSFile, "ds", "", dsFlagHelp)
	command.Flags().StringVar(&listen, "listen", fmt.Sprint("127.0.0.1:", trialPort), "the proxy's `ADDRESS`; a publisher's default is the next port")
	command.Flags().StringVar(&admin, "admin", fmt.Sprint("127.0.0.1:", config.AdminPort), "the status page's `ADDRESS`; a publisher's default is the next port")
	command.Flags().BoolVar(&forPublisher, "publish", false, "set up viewmerge publish, and no proxy")
	command.MarkFlagsMutuallyExclusive("publish", "ds")
	style.register(command)
	zone.register(command)
	required(command, "dir")
	return command
}

// usePublisherPorts lets a publisher run beside a proxy that has the defaults.
func usePublisherPorts(command *cobra.Command, listen, admin *string) {
	if !command.Flags().Changed("listen") {
		*listen = fmt.Sprint("127.0.0.1:", trialPort+1)
	}
	if !command.Flags().Changed("admin") {
		*admin = fmt.Sprint("127.0.0.1:", config.AdminPort+1)
	}
}

func initProxy(command *cobra.Command, plan *setup.Plan, zone *zoneFlags) error {
	plan.Job.Progress = zone.progress.signing
	result, err := plan.Run(command.Context(), time.Now())
	if err != nil {
		return err
	}
	zone.progress.clear()
	printSigned(command, plan.Job.Out, result)
	if result.OptIn {
		command.PrintErrln(optInWarning)
	}
	printProxyCommands(command, plan, zone)
	return nil
}

func initPublisher(command *cobra.Command, plan *setup.Plan, zone *zoneFlags) error {
	plan.CheckConfig = func(path, text string) error {
		_, err := config.ParsePublisher(path, text)
		return err
	}
	view, err := plan.RunPublisher(command.Context(), time.Now())
	if err != nil {
		return err
	}
	zone.progress.clear()
	printSplit(command, view.Report, view.Report.Warnings())
	printPublisherCommands(command, plan, view.Zone.Apex())
	return nil
}
