package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/rollover"
)

func rollCommand() *cobra.Command {
	var f orderFlags
	var order keeper.Order
	command := &cobra.Command{
		Use:   "roll {zsk | ksk | algorithm NAME} --config FILE",
		Short: "Begin a rollover now",
		Long: `Have the running publisher begin a rollover. The zone needs a [zone.policy]. Each
step then waits for its evidence, and viewmerge keys shows where it stands. NAME is
ecdsap256sha256, ed25519 or rsasha256.

--compromised skips the waits, so that some resolvers fail for a while. It states
that cost first, and exits 1 if you do not accept it.`,
		Example: `  viewmerge keys roll zsk --config publish.toml
  viewmerge keys roll algorithm ed25519 --config publish.toml
  viewmerge keys roll ksk --compromised --config publish.toml`,
		ValidArgs: []string{string(rollover.ZSK), string(rollover.KSK), string(rollover.Algorithm)},
		Args: func(_ *cobra.Command, args []string) (err error) {
			order, err = rollOrder(args)
			return err
		},
		RunE: work(func(command *cobra.Command, _ []string) error { return f.carryOut(command, order) }),
	}
	f.register(command, "replace the key at once, since others may have it")
	return command
}

func rollOrder(args []string) (keeper.Order, error) {
	order := keeper.Order{Action: keeper.Roll}
	if len(args) > 0 {
		order.Kind = rollover.Kind(strings.ToLower(args[0]))
	}
	switch {
	case len(args) == 2 && order.Kind == rollover.Algorithm:
		order.Algorithm = args[1]
	case len(args) != 1 || order.Kind != rollover.ZSK && order.Kind != rollover.KSK:
		return order, errors.New("say what to roll: zsk, ksk, or algorithm and its name")
	}
	return order, nil
}
