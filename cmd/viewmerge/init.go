package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/serve/config"
	"viewmerge/internal/sign/setup"
	"viewmerge/internal/sign/signer"
)

const trialPort = 5300

func initCommand() *cobra.Command {
	var zone zoneFlags
	var style styleFlags
	var listen, admin string
	var forPublisher bool
	plan := setup.Plan{
		Job: &signer.Job{Validity: signer.DefaultValidity, Refresh: signer.DefaultValidity / 2, MaxLoss: signer.DefaultMaxLoss},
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

` + zoneHelp,
		Example: `  viewmerge init example.zone --dir site
  viewmerge init axfr://192.0.2.2/example. --tsig transfer.key --dir site
  viewmerge init axfr://192.0.2.2/example. --publish --dir site`,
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
			if forPublisher {
				return initPublisher(command, &plan, &zone)
			}
			plan.Job.Progress = zone.progress.signing
			result, err := plan.Run(command.Context(), time.Now())
			if err != nil {
				return err
			}
			zone.progress.clear()
			printSplit(command, result.View.Report)
			printSigned(command, plan.Job.Out, result.Signed)
			if result.Signed.OptIn {
				command.PrintErrln(optInWarning)
			}
			printNextCommands(command, &plan, &zone)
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
	printSplit(command, view.Report)
	adopt := ""
	if _, err := os.Stat(plan.Job.Out); err == nil {
		adopt = " --adopt " + shellWord(plan.Job.Out)
	}
	inDir := func(name string) string { return shellWord(filepath.Join(plan.Dir, name)) }
	command.Printf(`Wrote %[1]s, and the DS for the parent in %[2]s

Next, run the publisher:
  viewmerge publish --config %[1]s%[3]s
See how it stands:
  viewmerge status --config %[1]s
Fetch the zone as a secondary would:
  dig @%[4]s -p %[5]d -q %[6]s -t AXFR
`, inDir(setup.PublisherFile), inDir(setup.AnchorFile), adopt, shellWord(plan.Listen.Addr().String()), plan.Listen.Port(), shellWord(view.Zone.Apex().String()))
	return nil
}

func printNextCommands(command *cobra.Command, plan *setup.Plan, zone *zoneFlags) {
	inDir := func(name string) string { return shellWord(filepath.Join(plan.Dir, name)) }
	optional := func(flag, value string) string {
		if value == "" {
			return ""
		}
		return " " + flag + " " + shellWord(value)
	}
	tsig := optional("--tsig", zone.tsigFile) + optional("--tsig-name", zone.tsigName)
	ds := optional("--ds", plan.Job.DSFile)
	source := shellWord(plan.Job.Source.Location) + optional("--origin", zone.origin) + tsig
	command.Printf(`Wrote %[1]s, and the DS for the parent in %[2]s

Next, serve it:
  viewmerge serve --config %[1]s
Validate what it answers:
  viewmerge verify --server %[3]s --anchor %[2]s --sample %[4]s
Audit both views:
  viewmerge check --config %[1]s%[7]s%[8]s
Keep it signed:
  viewmerge sign %[4]s%[8]s --keys %[5]s --out %[6]s --watch
`, inDir(setup.ConfigFile), inDir(setup.AnchorFile), shellWord(plan.Listen.String()), source, inDir(setup.KeyDir), inDir(setup.SecureFile), tsig, ds)
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// shellWord quotes text so that a shell takes it as it is.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
