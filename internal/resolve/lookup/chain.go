package lookup

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/resolve/resolver"
)

// Chain leads from an anchor down to what is said of one name.
type Chain struct {
	Links []Link `json:"links"` // the last is about the name itself, unless an earlier one has failed
}

// Link is a zone, a name on the way at which none begins, or the end of a chain.
type Link struct {
	Name   string          `json:"name"`
	Kind   string          `json:"kind"` // "anchor", "zone", "name" or "answer"
	Status validate.Status `json:"status"`
	Reason string          `json:"reason"`
	// Evidence has a line for each anchor, DS, key, signed RRset and span.
	Evidence []string `json:"evidence"`
}

func describeStep(step *resolver.Step) Chain {
	var chain Chain
	for i, link := range step.Chain {
		kind, records := "name", link.Records
		switch {
		case i == 0:
			kind, records = "anchor", slices.Concat(step.Start.Records, records)
		case link.IsZone():
			kind = "zone"
		}
		chain.add(link.Name, kind, &link.Result, records)
		if link.Failed() {
			return chain
		}
	}
	var evidence []wire.Record
	if len(step.Chain) > 0 && step.Chain[len(step.Chain)-1].Status == resolver.Secure {
		evidence = step.Records
	}
	chain.add(step.Name, "answer", &step.Result, evidence)
	return chain
}

func (c *Chain) add(name wire.Name, kind string, result *resolver.Result, records []wire.Record) {
	link := Link{Name: name.String(), Kind: kind, Status: verdictOf(result).Status, Reason: result.Reason, Evidence: []string{}}
	for i := range records {
		line := evidenceOf(&records[i], records)
		if line != "" && !slices.Contains(link.Evidence, line) {
			link.Evidence = append(link.Evidence, line)
		}
	}
	c.Links = append(c.Links, link)
}

// evidenceOf words a record among others, or returns "" for one that is not evidence.
func evidenceOf(r *wire.Record, others []wire.Record) string {
	_, signatures := wire.FindSet(others, r.Owner, r.Type)
	switch r.Type {
	case wire.TypeRRSIG, wire.TypeSOA:
		return ""
	case wire.TypeDNSKEY:
		return describeKey(dnssec.ParseKey(r))
	case wire.TypeDS:
		tag, algorithm, digestType := binary.BigEndian.Uint16(r.Data), r.Data[2], r.Data[3]
		return fmt.Sprintf("DS for key %d (algorithm %d, digest type %d)%s", tag, algorithm, digestType, signedBy(signatures))
	case wire.TypeNSEC, wire.TypeNSEC3:
		return fmt.Sprintf("%s %s%s", r.Owner, r.Brief(), signedBy(signatures))
	}
	if signatures == nil {
		return "" // the CNAME that a DNAME gives
	}
	return fmt.Sprintf("%s %s%s", r.Owner, wire.TypeName(r.Type), signedBy(signatures))
}

func describeKey(key *dnssec.Key) string {
	text := "ZSK: " + key.String()
	if key.IsKSK() {
		text = "KSK: " + key.String()
	}
	if key.OptIn() {
		text += ", Opt-In"
	}
	return text
}

func signedBy(signatures []wire.Record) string {
	var tags []string
	for i := range signatures {
		tags = append(tags, fmt.Sprint(signatures[i].Signature().KeyTag))
	}
	if tags == nil {
		return ""
	}
	return ", signed by key " + strings.Join(tags, " and ")
}

// Tree words the chain for a terminal, each link indented under the one before.
func (c *Chain) Tree() string {
	var out strings.Builder
	var indent, branch string
	for i, link := range c.Links {
		fmt.Fprintf(&out, "%s%s%s (%s): %s: %s\n", indent, branch, link.Name, link.Kind, link.Status, link.Reason)
		if i > 0 {
			indent += "   "
		}
		trunk := "│  "
		if i == len(c.Links)-1 {
			trunk = "   "
		}
		for _, line := range link.Evidence {
			fmt.Fprintf(&out, "%s%s%s\n", indent, trunk, line)
		}
		branch = "└─ "
	}
	return out.String()
}
