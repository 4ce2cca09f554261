package main

import (
	"context"

	"github.com/spf13/cobra"

	"viewmerge/proxy"
)

func serveCommand() *cobra.Command {
	var configPath string
	var dryRun bool
	command := &cobra.Command{
		Use:   "serve --config FILE",
		Short: "Run the proxy",
		Long: `Run the proxy. SIGHUP reloads the configuration, and keeps the old one on any
error. SIGTERM finishes the queries in flight, then exits.`,
		Example: `  viewmerge serve --config config.toml
  viewmerge serve --config config.toml --dry-run`,
		Args: cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error {
			if dryRun {
				return checkConfig(command, configPath, "proxy", proxy.Check)
			}
			return serve(command, configPath)
		}),
	}
	command.Flags().StringVar(&configPath, "config", "", "the configuration `FILE`")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "only check the configuration, its files, and whether the running proxy would reload it")
	required(command, "config")
	return command
}

func serve(command *cobra.Command, configPath string) error {
	reloads, stopReloads := hangups()
	defer stopReloads()
	server, err := proxy.Start(configPath, proxy.Options{Sockets: inheritedSockets(), Dedicated: true})
	if err != nil {
		return err
	}
	reloadUntilStopped(command, configPath, reloads, server)
	return server.Shutdown(context.WithoutCancel(command.Context()))
}
