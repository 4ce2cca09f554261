// Command viewmerge serves one DNSSEC zone from a signed and an unsigned view,
// and makes, checks and explains those views.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"viewmerge/internal/sys/version"
)

// Exit codes.
const (
	exitOK       = 0
	exitFindings = 1 // the command ran, and what it looked at is not in order
	exitFailed   = 2 // the command could not do its work
)

// errFindings ends a command that has printed what is wrong.
var errFindings = errors.New("findings")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, errFindings):
		return exitFindings
	}
	command.PrintErrln("viewmerge:", err)
	if !command.SilenceUsage || command == root {
		command.PrintErrf("Run '%s --help' for usage and an example.\n", command.CommandPath())
	}
	return exitFailed
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "viewmerge",
		Short: "Serve one DNSSEC zone from a small signed view and a big unsigned view",
		Long: `viewmerge is a DNS proxy for registries. It merges the replies of a small signed
secure view and a big unsigned legacy view (RFC 4956 Appendix A), so that the
world sees one DNSSEC zone whose insecure delegations need no signing.

Exit codes: 0 for success; 1 if check, verify, lookup, status or approve finds
something wrong, or the cost of keys --compromised is not accepted; 2 if a command
could not do its work.`,
		Example: `  viewmerge init example.zone --dir site
  viewmerge serve --config site/config.toml`,
		Version:           version.String(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		DisableAutoGenTag: true,
	}
	root.AddCommand(
		initCommand(), serveCommand(), statusCommand(), explainCommand(), keygenCommand(), keysCommand(), dsCommand(),
		splitCommand(), signCommand(), publishCommand(), approveCommand(), checkCommand(), verifyCommand(),
		resolveCommand(), lookupCommand(), versionCommand(), manCommand(),
	)
	return root
}

// work marks the point from which an error is no longer a mistake of usage.
func work(do func(*cobra.Command, []string) error) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		command.SilenceUsage = true
		return do(command, args)
	}
}

func required(command *cobra.Command, flags ...string) {
	for _, flag := range flags {
		cobra.CheckErr(command.MarkFlagRequired(flag))
	}
}

func printJSON[T any](command *cobra.Command, report T) error {
	encoder := json.NewEncoder(command.OutOrStdout())
	encoder.SetIndent("", "  ")
	return encoder.Encode(report)
}

// plural words a count of things.
func plural(count int, thing string) string {
	if count == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", count, thing)
}
