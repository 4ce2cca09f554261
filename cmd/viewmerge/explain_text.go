package main

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/views/backend"
	"viewmerge/merge"
)

var ruleTexts = map[merge.Outcome]string{
	merge.OutcomeLegacy:           "No proof is needed, so R_B is the reply. In a merge, its SOA gives way to the secure view's.",
	merge.OutcomeSecure:           "R_A neither denies a name nor answers from a wildcard, so it is the reply.",
	merge.OutcomeReferral:         "An insecure delegation: its NS RRset and glue, with the secure view's proof that the span may hide it.",
	merge.OutcomeNoDS:             "The parent answers for DS: the signed SOA and the proof, never a referral or an unsigned DS.",
	merge.OutcomeEmptyNonTerminal: "The name exists only above insecure delegations: a signed NODATA in place of R_A's NXDOMAIN.",
	merge.OutcomeNXDomain:         "Both views deny the name, so the signed denial is the reply.",
	merge.OutcomeWildcard:         "The legacy view has no delegation there, so the wildcard stands.",
	merge.OutcomeChildZone:        "The answer comes from a child zone on the same server, and is passed on.",
	merge.OutcomeConflict:         "Only the legacy view has this data, and it is not a delegation. R_A stands; sign the zone again.",
	merge.OutcomeUnprovable:       "The signed proof denies a name that exists, so the reply is SERVFAIL. Run viewmerge check.",
	merge.OutcomeSecureFailed:     "The secure view gave nothing usable, and unsigned data would be bogus: SERVFAIL.",
	merge.OutcomeLegacyFailed:     "The legacy view gave nothing usable, and the name may be a live domain: SERVFAIL, never NXDOMAIN.",
	merge.OutcomeFallback:         "The secure view gave nothing usable, but without DO the legacy view's reply is certain.",
	merge.OutcomeForwarded:        "The name is in no configured zone, so the [forward] servers answer.",
}

// explainQuery asks the views that c names, and words each step. It always shows the
// merge, unless the zone has no secure view.
func explainQuery(ctx context.Context, c *config.Config, name wire.Name, qtype uint16, do bool) (string, error) {
	if wire.IsMetaType(qtype) && qtype != wire.TypeANY {
		return "", fmt.Errorf("%s queries are never merged; ask for a type that a zone can hold", wire.TypeName(qtype))
	}
	table, err := route.OpenFor(c, name, qtype, backend.Host{Log: slog.New(slog.DiscardHandler), ReadOnly: true})
	if err != nil {
		return "", err
	}
	defer table.CloseAllBut(nil)
	var out strings.Builder
	fmt.Fprintf(&out, "Query: %s\n", questionText(name, qtype, do))
	z := table.Find(name, qtype)
	if z == nil {
		return out.String() + "\nRule: the name is in no configured zone.\n\nReply: REFUSED\n", nil
	}
	merged := z.Views[merge.Secure] != nil
	fmt.Fprintf(&out, "Zone:  %s, mode %s, subset %t\n", z.Label(), z.Mode, z.Subset)
	if merged && z.Mode != config.Merge {
		out.WriteString("       This is the merged reply, which not every client gets in this mode.\n")
	}
	table.AwaitFirstChecks()
	writeMirrors(ctx, &out, z)
	r, err := z.Resolve(ctx, merged, wire.NewQuery(name, qtype, do))
	if err != nil {
		return "", err
	}
	for _, step := range r.Steps {
		writeStep(&out, step, r.Reply)
	}
	fmt.Fprintf(&out, "\nRule: %s\n  %s\n", r.Result.Outcome, ruleTexts[r.Result.Outcome])
	if r.Result.Conflict != merge.NoConflict {
		fmt.Fprintf(&out, "  Conflict: %s at %s\n", r.Result.Conflict, wire.Name(r.Result.ConflictName))
	}
	fmt.Fprintf(&out, "\nReply: %s\n", r.Reply.Summary())
	for i := range r.Reply.Records {
		fmt.Fprintf(&out, "  %-10s  %s\n", r.Reply.Records[i].Section, r.Reply.Records[i].Abridged())
	}
	return out.String(), nil
}

// writeMirrors lets each mirror catch up first.
func writeMirrors(ctx context.Context, out *strings.Builder, z *route.Zone) {
	for side, view := range z.Views {
		if view == nil || view.Mirror() == nil {
			continue
		}
		view.AwaitMirror(ctx)
		described := status.Mirror{View: merge.View(side).String(), Report: view.Mirror().Report()}
		lines := described.Lines(time.Now())
		if view.Local(time.Now()) == nil && view.Servers() != nil {
			lines = append(lines, "the view's servers are asked in its place")
		}
		out.WriteString(mirrorText(lines))
	}
}

func mirrorText(lines []string) string { return "Mirror " + strings.Join(lines, "\n       ") + "\n" }

func questionText(name wire.Name, qtype uint16, do bool) string {
	if do {
		return fmt.Sprintf("%s %s +do", name, wire.TypeName(qtype))
	}
	return fmt.Sprintf("%s %s", name, wire.TypeName(qtype))
}

func writeStep(out *strings.Builder, step route.Step, final *wire.Message) {
	label := [...]string{merge.Secure: "R_A", merge.Legacy: "R_B"}[step.View]
	source := fmt.Sprintf("%s, from the %s view", label, step.View)
	if step.Host > 0 {
		source = "The referral points back at the zone's own name servers. From one that may have the child"
	}
	fmt.Fprintf(out, "\n%s, for %s: ", source, questionText(step.Name, step.Type, step.DO))
	var reply wire.Message
	err := step.Err
	if err == nil {
		err = reply.Parse(step.Reply)
	}
	if err != nil {
		fmt.Fprintf(out, "nothing usable (%v)\n", err)
		return
	}
	fmt.Fprintln(out, reply.Summary())
	for i := range reply.Records {
		r, fate := &reply.Records[i], "dropped"
		// Both views may have one SOA, but only the legacy view's own replies keep its copy.
		if slices.ContainsFunc(final.Records, func(kept wire.Record) bool { return kept.Same(r) }) &&
			(r.Type != wire.TypeSOA || reply.Signed() || !final.Signed()) {
			fate = "kept"
		}
		fmt.Fprintf(out, "  %-7s  %-10s  %s\n", fate, r.Section, r.Abridged())
	}
}
