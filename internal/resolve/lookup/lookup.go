// Package lookup is the validating stub behind viewmerge lookup. It resolves
// questions once, and describes the chain of trust behind each answer.
package lookup

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/resolve/probe"
	"viewmerge/internal/resolve/resolver"
)

const cacheSize = 4 << 20

// Report is the outcome of a run. It has every field of a probe.Report.
type Report struct {
	Zone string `json:"zone"` // of the anchor above the first name, if there is one
	probe.Tally
	Results []Result `json:"results"`
}

// Result is the answer to one question. The records of a bogus one are as the upstream gave them.
type Result struct {
	probe.Result
	Answer    []string `json:"answer"`
	Authority []string `json:"authority"`
	Chains    []Chain  `json:"chains"` // one for each name that aliases lead through
}

// Run resolves each question, and judges signatures as of now. It fails if no upstream replies.
func Run(ctx context.Context, upstreams resolver.Upstreams, source anchor.Source, questions []wire.Question, now time.Time) (*Report, error) {
	trust, err := source.Load()
	if err != nil {
		return nil, err
	}
	log := slog.New(slog.DiscardHandler)
	pool, err := upstreams.Open(nil, log)
	if err != nil {
		return nil, err
	}
	defer pool.Close()
	stub, err := resolver.New(resolver.Options{Ask: pool.Recurse, Trust: trust, CacheSize: cacheSize, Now: func() time.Time { return now }, Log: log})
	if err != nil {
		return nil, err
	}
	report := new(Report)
	if start := trust.Closest(questions[0].Name, now); start != nil && start.Records != nil {
		report.Zone = start.Name.String()
	}
	for _, q := range questions {
		result, steps := stub.Explain(ctx, q.Name, q.Type)
		if result.Status == resolver.Unresolved && (result.Code == wire.EDENetworkError || result.Code == wire.EDEOther) {
			return nil, fmt.Errorf("%s; check --upstream, and that the resolver there is running", result.Reason)
		}
		described := describe(q, &result, steps)
		report.Count(described.Status)
		report.Results = append(report.Results, described)
	}
	return report, nil
}

func describe(q wire.Question, result *resolver.Result, steps []resolver.Step) Result {
	described := Result{
		Result:    probe.Result{Name: q.Name.String(), Type: wire.TypeName(q.Type), Rcode: result.Rcode.String(), Verdict: verdictOf(result)},
		Answer:    section(result.Records, wire.Answer),
		Authority: section(result.Records, wire.Authority),
	}
	for i := range steps {
		described.Chains = append(described.Chains, describeStep(&steps[i]))
	}
	return described
}

// verdictOf counts an upstream's error as bogus, as verify does a server's.
func verdictOf(result *resolver.Result) validate.Verdict {
	verdict := validate.Verdict{Status: validate.Bogus, Reason: result.Reason}
	switch result.Status {
	case resolver.Secure:
		verdict.Status = validate.Secure
		verdict.AD = true
	case resolver.Insecure:
		verdict.Status = validate.Insecure
	case resolver.Bogus, resolver.Unresolved:
	}
	return verdict
}

func section(records []wire.Record, wanted wire.Section) []string {
	lines := []string{}
	for _, r := range records {
		if line := r.Abridged(); r.Section == wanted && !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	return lines
}
