package signer

import (
	"context"
	"slices"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// Update returns what Sign would for c.To, signatures apart, where s is the signed form
// of c.From. It also renews what is due. Unless every name may be affected, as by a change
// of keys, it costs in proportion to c. The options must have a Ring.
func (s *Signed) Update(ctx context.Context, c *store.Change, options Options) (*Signed, error) {
	options.Previous = s.Zone
	options.Trusted = true
	u := update{signing: newSigning(c.To, options), view: c.To, zone: s.Zone, sets: map[setName]bool{}}
	if s.needsFreshStart(c, u.signing) {
		return Sign(ctx, c.To, options)
	}
	u.renewal = s.renewal
	u.spreading = s.spreading
	u.findNames(c.Affected)
	renewing := s.NeedsRenewal(&options)
	if renewing {
		u.startWave()
		for _, set := range u.takeDue(s.Zone) {
			u.sets[set] = true
		}
	}
	for _, set := range u.takeOutdated(u.Catchup) {
		u.sets[set] = true
	}
	for _, stage := range []func(*store.Editor) error{u.replaceContent, u.addLinks, u.joinLinks} {
		if err := u.apply(stage); err != nil {
			return nil, err
		}
	}
	if err := u.apply(func(editor *store.Editor) error { return u.sign(ctx, editor) }); err != nil {
		return nil, err
	}
	if renewing && len(u.backlog) == 0 {
		u.firstExpiry = u.Now.Add(u.Validity)
		u.longestTTL = 0
		u.notePeriods(u.renewable(u.zone))
	}
	if !u.NewSerial && u.trail.Between(s.Zone, u.zone).Empty() && u.keepsSOA(c.To) {
		u.reused.Add(int64(len(u.Ring.dataSigners)))
		return u.result(s.Zone), nil
	}
	if err := u.apply(u.replaceSOA); err != nil {
		return nil, err
	}
	return u.seal(u.zone)
}

func (s *Signed) needsFreshStart(c *store.Change, next *signing) bool {
	// A gradual version leaves old signatures in, and its SOA's expires with those.
	urgent := !s.Expires.After(next.Now.Add(next.Refresh / 2))
	return c.IsLarge() || urgent || next.earliest().Before(s.validFrom) || !s.ring.Equal(next.Ring) || s.Outdated() > 0 && !next.Spread ||
		next.chain.ttl != s.chain.ttl || next.ZONEMD != s.Zone.Top().Has(wire.TypeZONEMD)
}

// update takes the signed view through a few stages. Each reads the zone as the one before has left it.
type update struct {
	*signing
	view *store.Zone
	zone *store.Zone

	names []wire.Name      // whose content may have changed
	links map[string]bool  // the names whose link may have changed, come or gone
	loose []wire.Name      // the owners of links that may lead to the wrong one
	sets  map[setName]bool // to be signed, if they are there
}

func (u *update) apply(stage func(*store.Editor) error) (err error) {
	u.zone, err = u.edit(u.zone, stage)
	return err
}

func (u *update) findNames(affected []wire.Name) {
	u.names = affected
	u.links = map[string]bool{}
	for _, name := range affected {
		u.links[string(name)] = true
		for above := name.Parent(); u.chain.hashed && len(above) > len(u.chain.apex); above = above.Parent() {
			u.links[string(above)] = true
		}
	}
}

// replaceContent also takes out the links in question. The old SOA stays for now.
func (u *update) replaceContent(editor *store.Editor) error {
	for name := range u.links {
		editor.ClearSet(u.chain.ownerFor(wire.Name(name)), u.chain.linkType())
	}
	for _, name := range u.names {
		p := u.view.Place(name)
		records := slices.Collect(p.Records())
		if p.AtApex {
			records = slices.DeleteFunc(records, func(r wire.Record) bool { return r.Type == wire.TypeSOA })
			soa, signatures := u.zone.Top().Set(wire.TypeSOA)
			records = slices.Concat(records, soa, signatures, u.apexRecords())
		}
		for _, r := range records {
			if p.Signs(r.Type) && r.SetType() != wire.TypeSOA {
				u.sets[setName{string(name), r.Type}] = true
			}
		}
		editor.Clear(name)
		if err := editor.AddAll(records); err != nil {
			return err
		}
	}
	return nil
}

// addLinks makes links that lead to themselves, and notes those that come before them.
func (u *update) addLinks(editor *store.Editor) error {
	for text := range u.links {
		name := wire.Name(text)
		owner := u.chain.ownerFor(name)
		if before := u.zone.LinkUpTo(owner); !before.Empty() {
			u.loose = append(u.loose, before.Owner)
		}
		p := u.zone.Place(name)
		if _, exists := u.zone.Find(name); !exists || !u.chain.has(p) {
			continue
		}
		u.loose = append(u.loose, owner)
		if err := editor.Add(u.chain.link(owner, owner, rdata.AppendBitmap(nil, u.chain.typesAt(p)))); err != nil {
			return err
		}
	}
	return nil
}

func (u *update) joinLinks(editor *store.Editor) error {
	for _, owner := range u.loose {
		span, _ := u.zone.SpanOf(u.zone.LinkUpTo(owner))
		u.sets[setName{string(owner), u.chain.linkType()}] = true
		editor.ClearSet(owner, u.chain.linkType())
		if err := editor.Add(u.chain.link(owner, u.zone.LinkAfter(owner).Owner, span.Types)); err != nil {
			return err
		}
	}
	return nil
}

func (u *update) sign(ctx context.Context, editor *store.Editor) error {
	var rrsets [][]wire.Record
	for set := range u.sets {
		owner := wire.Name(set.owner)
		rrset, _ := u.zone.Set(owner, set.rtype)
		// One that was due may have gone since, or lie below a new cut.
		if rrset != nil && (set.rtype == wire.TypeNSEC3 || u.zone.Place(owner).Signs(set.rtype)) {
			rrsets = append(rrsets, rrset)
		}
	}
	signatures, err := u.signSets(ctx, len(rrsets), func(i int) ([]wire.Record, error) { return u.signSet(rrsets[i]) })
	if err != nil {
		return err
	}
	for i, rrset := range rrsets {
		u.notePeriods(slices.Values(signatures[i]))
		editor.ClearSet(rrset[0].Owner, rrset[0].Type)
		if err := editor.AddAll(slices.Concat(rrset, signatures[i])); err != nil {
			return err
		}
	}
	return nil
}

func (u *update) replaceSOA(editor *store.Editor) error {
	soa, err := u.nextSOA(u.view)
	if err != nil {
		return err
	}
	editor.ClearSet(u.chain.apex, wire.TypeSOA)
	return editor.AddAll(soa)
}
