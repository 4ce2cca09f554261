package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/sign/keys"
)

func addCommand() *cobra.Command {
	var f newKeyFlags
	var label string
	var ksk, active bool
	command := &cobra.Command{
		Use:   "add --zone NAME --keys DIR",
		Short: "Add one key to a directory, new or from an HSM",
		Long: `Add a ZSK, or a KSK. It stands by, and a policy takes it for the next rollover in
its role. With --active it is in use at once, which suits a zone's first keys and a
new offline KSK. With --hsm-label it is a key that the HSM has already.`,
		Example: `  viewmerge keys add --zone example. --keys keys --ksk
  viewmerge keys add --zone example. --keys keys --hsm-label zsk-2027 \
      --hsm-module /usr/lib/softhsm/libsofthsm2.so --hsm-token dnssec --hsm-pin-file pin`,
		Args: cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error {
			order, err := f.order()
			if err != nil {
				return err
			}
			defer f.hsm.close()
			if label != "" && order.Token == nil {
				return errors.New("--hsm-label names a key in an HSM; give --hsm-module, --hsm-token and --hsm-pin-file too")
			}
			order.KSK = ksk
			order.Standby = !active
			order.Label = label
			pair, err := keys.Make(f.dir, order, time.Now())
			if err == nil {
				reportWritten(command, pair)
			}
			return err
		}),
	}
	f.register(command)
	command.Flags().BoolVar(&ksk, "ksk", false, "add a KSK, not a ZSK")
	command.Flags().BoolVar(&active, "active", false, "give it times that put it in use now")
	command.Flags().StringVar(&label, "hsm-label", "", "take the HSM's key with this `LABEL`, instead of making one")
	return command
}
