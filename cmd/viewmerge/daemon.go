package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"viewmerge/internal/operate/control"
	"viewmerge/internal/zone/guard"
)

// reloader is a running proxy or publisher.
type reloader interface {
	Reload() error
	CheckReload() error
}

// hangups comes before a daemon's start, so that an early SIGHUP does not end it.
func hangups() (signals <-chan os.Signal, stop func()) {
	c := make(chan os.Signal, 1)
	signal.Notify(c, syscall.SIGHUP)
	return c, func() { signal.Stop(c) }
}

func reloadUntilStopped(command *cobra.Command, configPath string, reloads <-chan os.Signal, running reloader) {
	if stop, err := control.ServePreflight(configPath, running.CheckReload); err != nil {
		command.PrintErrln("Warning: --dry-run cannot ask this process about a reload:", err)
	} else {
		defer stop()
	}
	runUntilStopped(command.Context(), reloads, func() {
		_ = running.Reload() // it logs and counts a failure, and goes on
	})
}

func runUntilStopped(ctx context.Context, reloads <-chan os.Signal, reload func()) {
	for {
		tellSystemd("READY=1")
		select {
		case <-reloads:
			tellSystemd("RELOADING=1")
			reload()
		case <-ctx.Done():
			tellSystemd("STOPPING=1")
			return
		}
	}
}

// checkConfig is the dry run of a kind of daemon.
func checkConfig(command *cobra.Command, configPath, kind string, check func(path string) error) error {
	// A file that is only held stops no reload, since a running proxy goes on with its old version.
	held := check(configPath)
	if held != nil && !errors.As(held, new(*guard.Refusal)) {
		return held
	}
	verdict, err := control.AskPreflight(command.Context(), configPath)
	if held != nil && verdict.Running {
		command.PrintErrln("Warning:", held)
	}
	switch {
	case held != nil && !verdict.Running:
		return held
	case err != nil:
		return fmt.Errorf("%s is valid, but the running %s does not say whether it would reload it: %w", configPath, kind, err)
	case verdict.Refusal != "":
		return fmt.Errorf("the running %s would refuse a reload: %s", kind, verdict.Refusal)
	case verdict.Running:
		command.Printf("%s is valid, and the running %s would accept a reload\n", configPath, kind)
	default:
		command.Printf("%s is valid; no running %s could be asked about a reload\n", configPath, kind)
	}
	return nil
}
