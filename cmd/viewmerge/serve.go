package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"viewmerge/internal/serve/admin"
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
				return checkConfig(command, configPath)
			}
			return serve(command, configPath)
		}),
	}
	command.Flags().StringVar(&configPath, "config", "", "the configuration `FILE`")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "only check the configuration, its files, and whether the running proxy would reload it")
	required(command, "config")
	return command
}

func checkConfig(command *cobra.Command, configPath string) error {
	if err := proxy.Check(configPath); err != nil {
		return err
	}
	verdict, err := admin.AskPreflight(command.Context(), configPath)
	switch {
	case err != nil:
		return fmt.Errorf("%s is valid, but the running proxy does not say whether it would reload it: %w", configPath, err)
	case verdict.Refusal != "":
		return fmt.Errorf("the running proxy would refuse a reload: %s", verdict.Refusal)
	case verdict.Running:
		command.Printf("%s is valid, and the running proxy would accept a reload\n", configPath)
	default:
		command.Printf("%s is valid; no running proxy could be asked about a reload\n", configPath)
	}
	return nil
}

func serve(command *cobra.Command, configPath string) error {
	ctx := command.Context()
	reloads := make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)
	defer signal.Stop(reloads)
	server, err := proxy.Start(configPath, proxy.Options{Sockets: inheritedSockets(), Dedicated: true})
	if err != nil {
		return err
	}
	if stop, err := admin.ServePreflight(configPath, server.CheckReload); err != nil {
		command.PrintErrln("Warning: --dry-run cannot ask this proxy about a reload:", err)
	} else {
		defer stop()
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
