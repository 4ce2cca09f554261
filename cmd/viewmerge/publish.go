package main

import (
	"errors"

	"github.com/spf13/cobra"

	"viewmerge/internal/publish/service"
)

func publishCommand() *cobra.Command {
	var configPath string
	var dryRun bool
	var adopt []string
	var zone zoneFlags
	command := &cobra.Command{
		Use:   "publish --config FILE",
		Short: "Sign each change of a zone, and hand it to secondaries and proxies",
		Long: `Follow a zone, keep it signed, and hand it out by AXFR and IXFR: whole to stock
secondaries, or as the secure view to proxies. Each version is verified and stored
before any client sees it. SIGHUP reloads the configuration, and keeps the old one
on any error.

--adopt starts from a signed zone: it reuses the signatures, and goes on from the
serial. ` + zoneHelp,
		Example: `  viewmerge publish --config publish.toml
  viewmerge publish --config publish.toml --adopt secure.signed
  viewmerge publish --config publish.toml --adopt axfr://198.51.100.7/example.`,
		Args: cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error {
			if adopt == nil && zone.tsigFile+zone.tsigName != "" {
				return errors.New("--tsig is for the transfer of --adopt; the source's key goes in zone.source.tsig")
			}
			return nil
		},
		RunE: work(func(command *cobra.Command, _ []string) error {
			if dryRun {
				return checkConfig(command, configPath, "publisher", service.Check)
			}
			collectOften()
			options := service.Options{Log: command.ErrOrStderr()}
			for _, location := range adopt {
				source, err := zone.source(command, location)
				if err != nil {
					return err
				}
				source.Progress = nil
				options.Adopt = append(options.Adopt, source)
			}
			return publish(command, configPath, options)
		}),
	}
	command.Flags().StringVar(&configPath, "config", "", "the configuration `FILE`")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "only check the configuration, its files, and whether the running publisher would reload it")
	command.Flags().StringArrayVar(&adopt, "adopt", nil, "start from the signed `ZONE`; repeat it for several zones")
	zone.registerTSIG(command)
	required(command, "config")
	return command
}

func publish(command *cobra.Command, configPath string, options service.Options) error {
	reloads, stopReloads := hangups()
	defer stopReloads()
	publisher, err := service.Start(command.Context(), configPath, options)
	if err != nil {
		return err
	}
	reloadUntilStopped(command, configPath, reloads, publisher)
	return publisher.Close()
}
