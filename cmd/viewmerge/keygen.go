package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
)

func keygenCommand() *cobra.Command {
	var zoneName, dir string
	var style styleFlags
	command := &cobra.Command{
		Use:   "keygen --zone NAME --keys DIR",
		Short: "Make a zone's KSK and ZSK, and print the DS for its parent",
		Long: `Make a KSK and a ZSK in BIND's file format, and print the DS for the parent.
A directory that has keys for the zone is left alone; for a rollover, add a key
with dnssec-keygen, as docs/keys.md describes.`,
		Example: "  viewmerge keygen --zone example. --keys keys > anchor.ds",
		Args:    cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error {
			algorithm, err := style.choose()
			if err != nil {
				return err
			}
			zone, err := wire.ParseTypedName(zoneName)
			if err != nil {
				return fmt.Errorf("--zone: %w", err)
			}
			pairs, err := keys.GeneratePair(dir, zone, algorithm, time.Now())
			if err != nil {
				return err
			}
			for _, pair := range pairs {
				command.PrintErrln("Wrote", pair.Path, "and its .private file")
			}
			if algorithm == keys.OptIn {
				command.PrintErrln(optInWarning)
			}
			command.Print(keys.DSText(pairs, time.Now()))
			return nil
		}),
	}
	command.Flags().StringVar(&zoneName, "zone", "", "the zone's `NAME`")
	command.Flags().StringVar(&dir, "keys", "", "write the keys to `DIR`")
	style.register(command)
	required(command, "zone", "keys")
	return command
}
