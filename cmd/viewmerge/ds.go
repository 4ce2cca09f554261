package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/sign/keys"
)

func dsCommand() *cobra.Command {
	var dir string
	command := &cobra.Command{
		Use:     "ds --keys DIR",
		Short:   "Print the DS records for the parent",
		Example: "  viewmerge ds --keys keys > anchor.ds",
		Args:    cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error {
			pairs, err := keys.Load(dir, nil)
			if err != nil {
				return err
			}
			text := keys.DSText(pairs, time.Now())
			if text == "" {
				return fmt.Errorf("%s has no key-signing key in use; check the path, or, only for a zone that was never signed, run viewmerge keygen", dir)
			}
			command.Print(text)
			return nil
		}),
	}
	command.Flags().StringVar(&dir, "keys", "", "read the keys from `DIR`")
	required(command, "keys")
	return command
}
