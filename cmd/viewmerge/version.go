package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"viewmerge/internal/sys/version"
)

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version and how it was built",
		Example: "  viewmerge version",
		Args:    cobra.NoArgs,
		Run: func(command *cobra.Command, _ []string) {
			command.Printf("viewmerge %s (%s, %s/%s)\n", version.String(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}
