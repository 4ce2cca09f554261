package main

import (
	"github.com/spf13/cobra"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
)

func explainCommand() *cobra.Command {
	var configPath string
	var noDO bool
	command := &cobra.Command{
		Use:   "explain --config FILE NAME [TYPE]",
		Short: "Show how one query is merged",
		Long: `Ask the views directly, and show R_A (the secure view's reply), R_B (the legacy
view's), the rule that applied, the records kept and dropped, and the final reply.
The proxy need not be running. A mirror is read from state_dir, if it is there, and
brought up to date in memory. TYPE defaults to A.`,
		Example: "  viewmerge explain --config config.toml www.unsigned.example. A",
		Args:    cobra.RangeArgs(1, 2),
		RunE: work(func(command *cobra.Command, args []string) error {
			name, err := wire.ParseTypedName(args[0])
			if err != nil {
				return err
			}
			qtype, err := wire.ParseType(append(args, "A")[1])
			if err != nil {
				return err
			}
			c, err := config.Load(configPath)
			if err != nil {
				return err
			}
			text, err := explainQuery(command.Context(), c, name, qtype, !noDO)
			command.Print(text)
			return err
		}),
	}
	command.Flags().StringVar(&configPath, "config", "", "the configuration `FILE`")
	command.Flags().BoolVar(&noDO, "no-do", false, "ask as a client that does not set DO")
	required(command, "config")
	return command
}
