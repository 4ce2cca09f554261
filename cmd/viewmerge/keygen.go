package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/sign/hsm"
	"viewmerge/internal/sign/keys"
)

func keygenCommand() *cobra.Command {
	var f newKeyFlags
	command := &cobra.Command{
		Use:   "keygen --zone NAME --keys DIR",
		Short: "Make a zone's KSK and ZSK, and print the DS for its parent",
		Long: `Make a KSK and a ZSK in BIND's file format, and print the DS for the parent. With
the --hsm flags, their private halves are made in an HSM. A directory that has keys
for the zone is left alone; docs/keys.md says how to roll them.`,
		Example: "  viewmerge keygen --zone example. --keys keys > anchor.ds",
		Args:    cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error {
			order, err := f.order()
			if err != nil {
				return err
			}
			defer f.hsm.close()
			pairs, err := keys.MakePair(f.dir, order, time.Now())
			if err != nil {
				return err
			}
			for _, pair := range pairs {
				reportWritten(command, pair)
			}
			if order.Algorithm == keys.OptIn {
				command.PrintErrln(optInWarning)
			}
			command.Print(keys.DSText(pairs, time.Now()))
			return nil
		}),
	}
	f.register(command)
	return command
}

func reportWritten(command *cobra.Command, pair *keys.Pair) {
	command.PrintErrln("Wrote", pair.Path, "and its .private file")
}

// newKeyFlags say where a new key goes, and of what kind it is.
type newKeyFlags struct {
	zone, dir string
	style     styleFlags
	hsm       hsmFlags
}

func (f *newKeyFlags) register(command *cobra.Command) {
	command.Flags().StringVar(&f.zone, "zone", "", "the zone's `NAME`")
	command.Flags().StringVar(&f.dir, "keys", "", "write the keys to `DIR`")
	f.style.register(command)
	f.hsm.register(command)
	required(command, "zone", "keys")
}

func (f *newKeyFlags) order() (order keys.Order, err error) {
	order.Algorithm, err = f.style.choose()
	if err != nil {
		return order, err
	}
	order.Zone, err = wire.ParseTypedName(f.zone)
	if err != nil {
		return order, fmt.Errorf("--zone: %w", err)
	}
	order.Token = f.hsm.open()
	return order, nil
}

// hsmFlags are [zone.hsm] for a command that has no configuration.
type hsmFlags struct {
	settings hsm.Settings
	token    *hsm.Token
}

func (f *hsmFlags) register(command *cobra.Command) {
	command.Flags().StringVar(&f.settings.Module, "hsm-module", "", "the `PATH` of an HSM's PKCS#11 library")
	command.Flags().StringVar(&f.settings.Token, "hsm-token", "", "the `LABEL` of its token")
	command.Flags().StringVar(&f.settings.PINFile, "hsm-pin-file", "", "read the token's PIN from `FILE`")
	command.MarkFlagsRequiredTogether("hsm-module", "hsm-token", "hsm-pin-file")
}

// open returns nil if no HSM is named.
func (f *hsmFlags) open() *hsm.Token {
	if f.settings != (hsm.Settings{}) {
		f.settings.Sessions = config.DefaultHSMSessions
		f.token = hsm.New(f.settings)
	}
	return f.token
}

func (f *hsmFlags) close() {
	if f.token != nil {
		f.token.Close()
	}
}
