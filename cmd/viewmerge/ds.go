package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/keys"
)

func dsCommand() *cobra.Command {
	var dir string
	command := &cobra.Command{
		Use:   "ds --keys DIR",
		Short: "Print the DS records for the parent",
		Long: `Print the DS records that the parent should have now. In a policy's KSK rollover, that
is the old key's until resolvers know the new one, and the new key's from then on.`,
		Example: "  viewmerge ds --keys keys > anchor.ds",
		Args:    cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error {
			records, err := keeper.DS(dir, time.Now())
			if err != nil {
				return err
			}
			if records == nil {
				return fmt.Errorf("%s has no key-signing key in use; check the path, or, only for a zone that was never signed, run viewmerge keygen", dir)
			}
			command.Print(keys.Lines(records))
			return nil
		}),
	}
	command.Flags().StringVar(&dir, "keys", "", "read the keys from `DIR`")
	required(command, "keys")
	return command
}
