package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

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
			if !dryRun {
				return serve(command.Context(), configPath)
			}
			if err := proxy.Check(configPath); err != nil {
				return err
			}
			command.Printf("%s is valid\n", configPath)
			return nil
		}),
	}
	command.Flags().StringVar(&configPath, "config", "", "the configuration `FILE`")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "only check the configuration and load its files")
	required(command, "config")
	return command
}

func serve(ctx context.Context, configPath string) error {
	reloads := make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)
	defer signal.Stop(reloads)
	server, err := proxy.Start(configPath, proxy.Options{Sockets: inheritedSockets(), Dedicated: true})
	if err != nil {
		return err
	}
	for {
		tellSystemd("READY=1")
		select {
		case <-reloads:
			tellSystemd("RELOADING=1")
			_ = server.Reload() // the server logs and counts a failure, and serves on
		case <-ctx.Done():
			tellSystemd("STOPPING=1")
			return server.Shutdown(context.WithoutCancel(ctx))
		}
	}
}
