package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/ksr"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/textfile"
)

const defaultRequestPeriod = 180 * 24 * time.Hour

func requestCommand() *cobra.Command {
	var publisher publisherFlags
	var compromised bool
	period := config.Duration{Duration: defaultRequestPeriod}
	command := &cobra.Command{
		Use:   "request --config FILE",
		Short: "Print a request for an offline KSK to sign",
		Long: `Have the running publisher make the ZSKs for the coming months, and print a key
signing request for them. viewmerge keys sign or Knot's keymgr sign-ksr answers it.`,
		Example: "  viewmerge keys request --config publish.toml --period 180d > request.ksr",
		Args:    cobra.NoArgs,
		RunE: work(func(command *cobra.Command, _ []string) error {
			result, err := publisher.order(command, keeper.Order{Action: keeper.Request, Period: period.Duration, Compromised: compromised})
			if err != nil {
				return err
			}
			command.PrintErrf("A request for %s. Back the key directory up.\n", result.Message)
			_, err = fmt.Fprint(command.OutOrStdout(), result.Text)
			return err
		}),
	}
	publisher.register(command)
	command.Flags().Var(&period, "period", "how long from now the request reaches")
	command.Flags().BoolVar(&compromised, "compromised", false, "ask for new ZSKs alone, since others may have the present ones")
	return command
}

type signRequestFlags struct {
	dir               string
	validity, refresh config.Duration
	hsm               hsmFlags
}

func signRequestCommand() *cobra.Command {
	f := signRequestFlags{validity: config.Duration{Duration: signer.DefaultValidity}}
	command := &cobra.Command{
		Use:   "sign REQUEST --keys DIR",
		Short: "Sign a request with an offline KSK, and print the response",
		Long: `Answer a key signing request of viewmerge keys request or of Knot's keymgr. Each KSK
in the directory is published and signs as its times say. This needs no network and
no configuration. Compare the summary with the one that the request was made with.`,
		Example: "  viewmerge keys sign request.ksr --keys ksk > response.skr",
		Args:    cobra.ExactArgs(1),
		RunE:    work(func(command *cobra.Command, args []string) error { return f.run(command, args[0]) }),
	}
	command.Flags().StringVar(&f.dir, "keys", "", "read the KSKs from `DIR`")
	command.Flags().Var(&f.validity, "validity", "how long each signature lasts")
	command.Flags().Var(&f.refresh, "refresh", "what a signature has left when the next one starts (default: half the validity)")
	f.hsm.register(command)
	required(command, "keys")
	return command
}

func (f *signRequestFlags) run(command *cobra.Command, path string) error {
	s := ksr.Signer{Now: time.Now(), Validity: f.validity.Duration, Refresh: cmp.Or(f.refresh.Duration, f.validity.Duration/2)}
	if err := signer.CheckPeriods(s.Validity, s.Refresh, "--validity", "--refresh"); err != nil {
		return err
	}
	text, err := textfile.ReadFile(path)
	if err != nil {
		return err
	}
	request, err := ksr.Parse(ksr.Request, path, text)
	if err != nil {
		return err
	}
	s.Keys, err = keys.Load(f.dir, request[0].Zone())
	if err != nil {
		return err
	}
	keys.Attach(s.Keys, f.hsm.open())
	defer f.hsm.close()
	response, err := s.Sign(request)
	if err != nil {
		return fmt.Errorf("%s: %w", request[0].Zone(), err)
	}
	command.PrintErrf("Signed for %s.\n", response.Summary())
	_, err = fmt.Fprint(command.OutOrStdout(), response.Text(ksr.Response, s.Now))
	return err
}

func importCommand() *cobra.Command {
	var f orderFlags
	command := &cobra.Command{
		Use:   "import RESPONSE --config FILE",
		Short: "Check the response of an offline KSK, and use it",
		Long: `Have the running publisher check a signed key response, and use it from now on. It
is refused unless every signature is good, its periods leave no gap, the publisher
has each ZSK, and no key goes that resolvers may still need.`,
		Example: "  viewmerge keys import response.skr --config publish.toml",
		Args:    cobra.ExactArgs(1),
		RunE: work(func(command *cobra.Command, args []string) error {
			text, err := textfile.ReadFile(args[0])
			if err != nil {
				return err
			}
			return f.carryOut(command, keeper.Order{Action: keeper.Import, Label: args[0], Text: text})
		}),
	}
	f.register(command, "let the response replace the ZSKs at once")
	return command
}
