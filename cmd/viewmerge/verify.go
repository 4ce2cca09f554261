package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/resolve/probe"
)

type verifyFlags struct {
	zone                          zoneFlags
	server, anchor, sample, qtype string
	count                         int
	seed                          uint64
	at                            timeFlag
	json                          bool
}

func verifyCommand() *cobra.Command {
	var f verifyFlags
	command := &cobra.Command{
		Use:   "verify --server ADDRESS --anchor FILE [NAME[/TYPE]... | --sample ZONE]",
		Short: "Query a running server and validate its replies",
		Long: `Query a running server, and class each reply as secure, insecure or bogus, with
the reason and whether a resolver could set AD. Opt-In is honoured only under the
private algorithms of RFC 4956. With no name, it asks for the zone's SOA.
Exits 0 if nothing is bogus, 1 if something is, 2 if it could not run.

` + zoneHelp,
		Example: `  viewmerge verify --server 127.0.0.1:5300 --anchor anchor.ds www.unsigned.example. signed.example./DS
  viewmerge verify --server 127.0.0.1:5300 --anchor anchor.ds --sample example.zone`,
		RunE: work(f.run),
	}
	flags := command.Flags()
	flags.StringVar(&f.server, "server", "", "the `ADDRESS` to query")
	flags.StringVar(&f.anchor, "anchor", "", "trust the DS or DNSKEY records in `FILE`")
	flags.StringVar(&f.qtype, "type", "A", "the `TYPE` for names that have none")
	flags.StringVar(&f.sample, "sample", "", "ask about names picked from `ZONE`, and list only bogus replies")
	flags.IntVar(&f.count, "count", 300, "how many names of each sort --sample picks")
	flags.Uint64Var(&f.seed, "seed", 0, "repeat one --sample (default: a new one each time)")
	flags.BoolVar(&f.json, "json", false, "print JSON, with every reply")
	f.at.register(command)
	f.zone.register(command)
	required(command, "server", "anchor")
	return command
}

func (f *verifyFlags) run(command *cobra.Command, args []string) error {
	server, err := address.Parse(f.server, address.DNSPort)
	if err != nil {
		return fmt.Errorf("--server: %w", err)
	}
	anchors, err := anchor.ReadZone(f.anchor)
	if err != nil {
		return err
	}
	questions, err := f.questions(command, args, anchors[0].Owner)
	if err != nil {
		return err
	}
	report, err := probe.Run(command.Context(), server, anchors, questions, f.at.orNow())
	if err != nil {
		return err
	}
	if f.json {
		err = printJSON(command, report)
	} else {
		f.print(command, report)
	}
	return findings(&report.Tally, err)
}

// findings gives the exit code of a report whose printing has ended in err.
func findings(tally *probe.Tally, err error) error {
	if err == nil && tally.Bogus > 0 {
		return errFindings
	}
	return err
}

func (f *verifyFlags) questions(command *cobra.Command, args []string, apex wire.Name) ([]wire.Question, error) {
	questions, err := probe.ParseQuestions(args, f.qtype, apex)
	if err != nil || f.sample == "" {
		if len(args) == 0 {
			questions = []wire.Question{{Name: apex, Type: wire.TypeSOA}}
		}
		return questions, err
	}
	defer f.zone.progress.clear()
	source, err := f.zone.source(command, f.sample)
	if err != nil {
		return nil, err
	}
	source.Origin = apex
	z, err := source.Load(command.Context())
	if err != nil {
		return nil, err
	}
	if f.seed == 0 {
		f.seed = uint64(time.Now().UnixNano())
	}
	return append(questions, probe.Sample(z, f.count, f.seed)...), nil
}

func (f *verifyFlags) print(command *cobra.Command, report *probe.Report) {
	for _, r := range report.Results {
		if f.sample == "" || r.Status == validate.Bogus {
			printVerdict(command, &r)
		}
	}
	if f.sample != "" || len(report.Results) > 1 {
		command.Printf("%d secure, %d insecure, %d bogus\n", report.Secure, report.Insecure, report.Bogus)
	}
}

func printVerdict(command *cobra.Command, r *probe.Result) {
	ad := "AD may be set"
	if !r.AD {
		ad = "no AD"
	}
	command.Printf("%s %s: %s (%s, %s): %s\n", r.Name, r.Type, r.Status, r.Rcode, ad, r.Reason)
}
