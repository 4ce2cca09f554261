package main

import (
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"viewmerge/internal/sys/version"
)

func manCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "man DIR",
		Short:   "Write the manual pages",
		Example: "  viewmerge man /usr/local/share/man/man1",
		Args:    cobra.ExactArgs(1),
		RunE: work(func(command *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil { //nolint:gosec // manuals are for everyone
				return err
			}
			return doc.GenManTree(command.Root(), &doc.GenManHeader{Section: "1", Source: "viewmerge " + version.String(), Manual: "viewmerge manual"}, args[0])
		}),
	}
}
