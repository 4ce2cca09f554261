package audit

import (
	"bytes"
	"fmt"
	"slices"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// comparison is the state of one pass over both views.
type comparison struct {
	*auditor
	extraDS     map[string][]wire.Record
	legacyHasDS bool
	hostsSeen   map[string]bool
	lastHidden  wire.Name
}

func (a *auditor) compareViews() {
	c := comparison{auditor: a, extraDS: map[string][]wire.Record{}, hostsSeen: map[string]bool{}, legacyHasDS: len(a.ExtraDS) > 0}
	for _, ds := range a.ExtraDS {
		c.extraDS[string(ds.Owner)] = append(c.extraDS[string(ds.Owner)], ds)
	}
	for range a.legacy.SecureDelegations() {
		c.legacyHasDS = true
		break
	}
	for p := range a.legacy.Walk() {
		switch p.Role {
		case store.Authoritative:
			c.checkLegacyData(p)
			c.checkLegacyGlue(p)
		case store.Cut:
			c.checkLegacyCut(p)
			c.checkLegacyGlue(p)
		case store.BelowCut, store.BelowDNAME:
		}
	}
	for p := range a.secure.Walk() {
		if p.Role == store.Authoritative || p.Role == store.Cut {
			c.checkSecureNode(p)
			c.checkSecureGlue(p)
		}
	}
}

func (c *comparison) checkLegacyData(p store.Placed) {
	signed, _ := c.secure.Find(p.Owner)
	if _, below := c.secure.CutAbove(p.Owner); below {
		signed = store.Node{}
	}
	for _, rtype := range p.Types() {
		ours, _ := p.Set(rtype)
		theirs, _ := signed.Set(rtype)
		switch {
		case rtype == wire.TypeSOA || store.IsSigningData(rtype, p.AtApex) || store.SameData(ours, theirs):
		case rtype == wire.TypeDS:
			c.found(strayDS, p.Owner, "a DS without a delegation")
		case theirs == nil:
			c.found(legacyOnlyData, p.Owner, wire.TypeName(rtype)+" is only in the legacy view, and is not a delegation")
		case rtype == wire.TypeNS:
			c.found(nsDiffers, p.Owner, difference(theirs, ours))
		default:
			c.found(dataDiffers, p.Owner, difference(theirs, ours))
		}
	}
}

func (c *comparison) checkLegacyCut(p store.Placed) {
	signed, exists := c.secure.Find(p.Owner)
	own, _ := p.Set(wire.TypeDS)
	given := c.extraDS[string(p.Owner)]
	for _, r := range slices.Concat(own, given) {
		if err := dnssec.CheckDS(r.Data); err != nil {
			c.found(malformedDS, p.Owner, fmt.Sprintf("%s: %v", r.Brief(), err))
		}
	}
	ds := dnssec.SoundDS(own)
	if ds == nil {
		ds = dnssec.SoundDS(given)
		slices.SortFunc(ds, func(x, y wire.Record) int { return bytes.Compare(x.Data, y.Data) })
		ds = slices.CompactFunc(ds, func(x, y wire.Record) bool { return x.Same(&y) })
	}
	// A legacy view with no DS at all keeps them elsewhere.
	if signedDS, _ := signed.Set(wire.TypeDS); c.legacyHasDS && !store.SameData(signedDS, ds) {
		c.found(dsDiffers, p.Owner, difference(signedDS, ds))
	}
	switch {
	case signed.Has(wire.TypeNS):
		ours, _ := p.Set(wire.TypeNS)
		if theirs, _ := signed.Set(wire.TypeNS); !store.SameData(ours, theirs) {
			c.found(nsDiffers, p.Owner, difference(theirs, ours))
		}
	case exists:
		c.found(hiddenCut, p.Owner, "a delegation in the legacy view, but an ordinary name in the secure view")
	case !c.secure.MayHide(p.Owner):
		c.found(untaggedSpan, p.Owner, "the delegation lies in a span that is not tagged Opt-In or Opt-Out")
	default:
		c.checkWildcardAbove(p.Owner)
	}
}

func (c *comparison) checkWildcardAbove(cut wire.Name) {
	missing := cut
	for len(missing.Parent()) > len(c.secure.Apex()) {
		if _, exists := c.secure.Find(missing.Parent()); exists {
			break
		}
		missing = missing.Parent()
	}
	if len(missing) == len(cut) || missing.Equal(c.lastHidden) {
		return
	}
	wildcard := wire.AppendWildcard(nil, missing.Parent())
	if _, exists := c.secure.Find(wildcard); exists {
		c.lastHidden = missing
		c.found(hiddenENT, missing, fmt.Sprintf("it exists only above insecure delegations, so %s answers for it", wildcard))
	}
}

// checkLegacyGlue reports the flaws that the legacy zone has by itself.
func (c *comparison) checkLegacyGlue(p store.Placed) {
	for ns := range p.Records() {
		if ns.Type != wire.TypeNS || !ns.Target().Within(c.legacy.Apex()) {
			continue
		}
		if host, _ := c.legacy.Find(ns.Target()); !host.Has(wire.TypeA) && !host.Has(wire.TypeAAAA) {
			c.found(missingGlue, p.Owner, fmt.Sprintf("its name server %s has no address in the legacy zone", host.Owner))
		}
	}
}

func (c *comparison) checkSecureNode(p store.Placed) {
	theirs, _ := c.legacy.Find(p.Owner)
	cut, delegated := c.legacy.CutAbove(p.Owner)
	if delegated && (p.Role == store.Authoritative || len(cut.Owner) < len(p.Owner)) {
		if p.Has(wire.TypeA) || p.Has(wire.TypeAAAA) {
			c.found(orphanGlue, p.Owner, fmt.Sprintf("glue of %s, whose delegation the secure view lacks", cut.Owner))
		}
		return // reported as a hidden delegation
	}
	for _, rtype := range p.OwnTypes() {
		if theirs.Has(rtype) || rtype == wire.TypeDS || store.IsSigningData(rtype, p.AtApex) {
			continue
		}
		k := secureOnly
		if c.Subset {
			k = falseSubset
		}
		c.found(k, p.Owner, wire.TypeName(rtype)+" is only in the secure view")
	}
}

// checkSecureGlue compares the addresses that the secure view's referrals carry.
func (c *comparison) checkSecureGlue(p store.Placed) {
	if theirs, _ := c.legacy.Find(p.Owner); !theirs.Has(wire.TypeNS) {
		return
	}
	servers, _ := p.Set(wire.TypeNS)
	for _, ns := range servers {
		host := ns.Target()
		if _, isGlue := c.legacy.CutAbove(host); !isGlue || c.hostsSeen[string(host)] {
			continue
		}
		c.hostsSeen[string(host)] = true
		for _, rtype := range []uint16{wire.TypeA, wire.TypeAAAA} {
			signed, _ := c.secure.Set(host, rtype)
			if legacy, _ := c.legacy.Set(host, rtype); !store.SameData(signed, legacy) {
				c.found(glueDiffers, host, difference(signed, legacy))
			}
		}
	}
}

// difference names the first record that only one of two unequal RRsets has.
func difference(secure, legacy []wire.Record) string {
	onlyIn := func(these, those []wire.Record) int {
		return slices.IndexFunc(these, func(r wire.Record) bool {
			return !slices.ContainsFunc(those, func(other wire.Record) bool { return r.Same(&other) })
		})
	}
	if i := onlyIn(legacy, secure); i >= 0 {
		return "only the legacy view has " + legacy[i].Brief()
	}
	return "only the secure view has " + secure[onlyIn(secure, legacy)].Brief()
}
