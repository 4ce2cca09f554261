package main

import (
	"github.com/spf13/cobra"

	"viewmerge/internal/publish/signfile"
	"viewmerge/internal/zone/split"
)

const dsFlagHelp = "take DS records from `FILE` where the zone has none"

func splitCommand() *cobra.Command {
	var zone zoneFlags
	var job signfile.Job
	command := &cobra.Command{
		Use:   "split ZONE --out FILE",
		Short: "Write the unsigned secure view, for a signer of your own",
		Long: `Write the unsigned secure view: all of the zone but the insecure delegations
that nothing else depends on. Sign it with NSEC3 Opt-Out.

` + zoneHelp,
		Example: "  viewmerge split example.zone --out secure.zone",
		Args:    cobra.ExactArgs(1),
		RunE: work(func(command *cobra.Command, args []string) (err error) {
			defer zone.progress.clear()
			job.Source, err = zone.source(command, args[0])
			if err != nil {
				return err
			}
			release, err := claimOutput(command, &job)
			if err != nil {
				return err
			}
			defer release()
			whole, err := job.Read(command.Context())
			if err != nil {
				return err
			}
			view, err := job.Split(whole)
			if err != nil {
				return err
			}
			if err := job.WriteUnsigned(command.Context(), view.Zone); err != nil {
				return err
			}
			zone.progress.clear()
			printSplit(command, view.Report, view.Report.Warnings())
			command.Println("Wrote", outputName(job.Out))
			return nil
		}),
	}
	command.Flags().StringVar(&job.Out, "out", "", "write the view to `FILE`, or - for standard output")
	command.Flags().StringVar(&job.DSFile, "ds", "", dsFlagHelp)
	zone.register(command)
	required(command, "out")
	return command
}

func printSplit(command *cobra.Command, r split.Report, warnings []string) {
	command.Printf("Kept %d of %s: %d secure, %d for glue, %d for empty non-terminals beside a wildcard\n",
		r.Kept(), plural(r.Delegations, "delegation"), r.Secure, r.ForGlue, r.ForWildcard)
	for _, warning := range warnings {
		command.PrintErrln("Warning:", warning)
	}
}

// claimOutput locks the job's file. If the zone goes to standard output instead,
// all else goes to standard error.
func claimOutput(command *cobra.Command, job *signfile.Job) (release func(), err error) {
	if job.Out == signfile.Stdout {
		job.Stdout = command.OutOrStdout()
		command.SetOut(command.ErrOrStderr())
	}
	return job.Lock()
}

func outputName(out string) string {
	if out == signfile.Stdout {
		return "to standard output"
	}
	return out
}
