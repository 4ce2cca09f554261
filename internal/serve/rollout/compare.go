package rollout

import (
	"fmt"
	"slices"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/zone/store"
)

// maxShownRecords bounds each reply of an example.
const maxShownRecords = 40

// compare returns how merged differs from legacy, or "" if it does not. It
// overlooks DNSSEC records, the SOA's serial, and what servers may choose.
func compare(z *route.Zone, qtype uint16, legacy, merged *wire.Message) (kind, detail string) {
	if legacy.Rcode != merged.Rcode {
		if slices.Contains(z.IgnoreDifferences, status.KindRcode) {
			return "", ""
		}
		return status.KindRcode, fmt.Sprintf("%s from the legacy view, %s when merged", legacy.Rcode, merged.Rcode)
	}
	if wire.IsDNSSECType(qtype) || qtype == wire.TypeANY {
		return "", "" // the answers differ by design, or are each server's own pick
	}
	for section, kind := range [...]string{wire.Answer: status.KindAnswer, wire.Authority: status.KindAuthority, wire.Additional: status.KindGlue} {
		if slices.Contains(z.IgnoreDifferences, kind) {
			continue
		}
		ours, theirs := essentials(z.Apex, legacy, wire.Section(section)), essentials(z.Apex, merged, wire.Section(section))
		if r := onlyIn(ours, theirs); r != nil {
			return kind, fmt.Sprintf("only the legacy reply has %s %s", r.Owner, r.Brief())
		}
		if r := onlyIn(theirs, ours); r != nil {
			return kind, fmt.Sprintf("only the merged reply has %s %s", r.Owner, r.Brief())
		}
	}
	return "", ""
}

func essentials(apex wire.Name, m *wire.Message, section wire.Section) []wire.Record {
	var cut wire.Name
	if ns := m.First(wire.Authority, wire.TypeNS); ns != nil && !ns.Owner.Equal(apex) {
		cut = ns.Owner
	}
	var kept []wire.Record
	for _, r := range m.Section(section) {
		switch {
		case r.Type == wire.TypeDS || store.IsSigningData(r.Type, r.Owner.Equal(apex)):
		case section == wire.Authority && r.Type == wire.TypeNS && r.Owner.Equal(apex):
		case section == wire.Additional && (cut == nil || !r.Owner.Within(cut)):
		case r.Type == wire.TypeSOA:
			kept = append(kept, r.WithSerial(0))
		default:
			kept = append(kept, r.Clone())
		}
	}
	for i := range kept {
		rdata.Canonicalize(kept[i].Type, kept[i].Data)
	}
	return kept
}

// onlyIn takes records whose data is in canonical form.
func onlyIn(these, those []wire.Record) *wire.Record {
	type identity struct {
		owner, data string
		rtype       uint16
	}
	identify := func(r wire.Record) identity {
		return identity{string(wire.AppendLower(nil, r.Owner)), string(r.Data), r.Type}
	}
	known := map[identity]bool{}
	for _, r := range those {
		known[identify(r)] = true
	}
	for i, r := range these {
		if !known[identify(r)] {
			return &these[i]
		}
	}
	return nil
}

// show words a reply for the status page.
func show(m *wire.Message) []string {
	lines := []string{m.Summary()}
	for i := range m.Records[:min(len(m.Records), maxShownRecords)] {
		r := &m.Records[i]
		if i == 0 || r.Section != m.Records[i-1].Section {
			lines = append(lines, ";; "+r.Section.String())
		}
		lines = append(lines, r.Abridged())
	}
	return lines
}
