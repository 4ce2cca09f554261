package guard

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// ParentAnswer is what one of the parent's servers says. With no error and no records, there is no DS.
type ParentAnswer struct {
	Server netip.AddrPort
	DS     []wire.Record
	Err    error
}

// KeyChange is the keys that a version would have, and the world that it would meet.
type KeyChange struct {
	Published   dnssec.KeySet
	Entry       dnssec.KeySet // those that a DS can name
	DataSigners dnssec.KeySet
	SkipsWaits  bool // on purpose, as for a compromised key

	Previous *store.Zone    // that resolvers have seen last; nil if there is none
	Parent   []ParentAnswer // one for each server that is watched
	Cached   Cached
}

// ReviewKeys wants every mix of new and cached records to validate (RFC 7583 3).
func ReviewKeys(c *KeyChange, now time.Time) (found Objections) {
	if a, b := sharingATag(slices.Concat(c.Published, c.DataSigners)); a != nil {
		found.add(Keys, fmt.Sprintf("two keys have the tag %d, %s and %s", a.Tag, a, b), "remove the newer one, and make another")
	}
	found = slices.Concat(found, c.reviewEntryKeys(), ReviewDS(c))
	if c.Previous != nil && !c.SkipsWaits {
		found = append(found, c.reviewCaches(now)...)
	}
	return found
}

// sharingATag returns two keys that a resolver would have to try in turn, if there are any.
func sharingATag(all dnssec.KeySet) (a, b *dnssec.Key) {
	for i, key := range all {
		for _, other := range all[:i].Without(dnssec.KeySet{key}) {
			if other.Tag == key.Tag {
				return other, key
			}
		}
	}
	return nil, nil
}

// reviewEntryKeys is for a DS that cannot be seen.
func (c *KeyChange) reviewEntryKeys() (found Objections) {
	before := c.Previous.EntryKeys()
	if len(c.Parent) == 0 && len(before) > 0 && !before.Meets(c.Entry) {
		found.add(Parent, fmt.Sprintf("the DNSKEY RRset was signed by %s and would be by %s, so a DS for the old keys would make the zone bogus", before, c.Entry),
			"let both sign until the parent has the new DS")
	}
	// While no key stops signing, no DS can stop working, so a silent parent holds nothing up.
	silent := slices.IndexFunc(c.Parent, func(a ParentAnswer) bool { return a.Err != nil })
	if silent >= 0 && (len(before) == 0 || len(before.Without(c.Entry)) > 0) {
		found.add(Parent, fmt.Sprintf("cannot tell whether the parent's DS names %s: %s: %v", c.Entry, c.Parent[silent].Server, c.Parent[silent].Err),
			"mend the list of the parent's servers")
	}
	return found
}

// ReviewDS is the part of ReviewKeys for keys that stay: it holds them against what the parent's servers say now.
func ReviewDS(c *KeyChange) (found Objections) {
	for _, answer := range c.Parent {
		if len(answer.DS) > 0 && c.Entry.Anchored(answer.DS) == nil && !c.Cached.isWaived(answer.DS) {
			found.add(Parent, fmt.Sprintf("the parent's DS does not name %s at its server %s, so the zone would be bogus", c.Entry, answer.Server), "have the DS mended")
			break
		}
	}
	return found
}

// reviewCaches leaves out what fails already. Holding a version for that would stop the one that mends it.
func (c *KeyChange) reviewCaches(now time.Time) (found Objections) {
	const retime, wait = "change the keys' times", "wait"
	apex, oldPublished, oldSigners := c.Previous.Apex(), c.Previous.Keys(), c.Previous.Signers(wire.TypeSOA)
	if len(oldPublished) == 0 {
		return nil // it was not signed
	}
	if !c.DataSigners.Meets(oldPublished) {
		found.add(Caches, fmt.Sprintf("the zone would be signed by %s, which is not published yet, so cached keys would not validate it", c.DataSigners), retime)
	}
	if !oldSigners.Meets(c.Published) {
		found.add(Caches, fmt.Sprintf("%s would leave while it still signs, so cached signatures would not validate", oldSigners), retime)
	}
	for _, set := range c.Cached.KeySets {
		if old := set.keys(apex); set.Until.After(now) && oldSigners.Meets(old) && !c.DataSigners.Meets(old) {
			found.add(Caches, fmt.Sprintf("%s must not sign alone before %s, since resolvers may hold a DNSKEY RRset without it", c.DataSigners, set.untilText()), wait)
		}
	}
	for _, set := range c.Cached.Signers {
		if old := set.keys(apex); set.Until.After(now) && old.Meets(oldPublished) && !old.Meets(c.Published) {
			found.add(Caches, fmt.Sprintf("%s must not leave before %s, since resolvers may hold its signatures", old, set.untilText()), wait)
		}
	}
	before := c.Previous.EntryKeys()
	for _, set := range c.Cached.DS {
		if ds := set.records(apex, wire.TypeDS); set.isLive(now) && !c.parentHas(&set) && before.Anchored(ds) != nil && c.Entry.Anchored(ds) == nil {
			found.add(Parent, fmt.Sprintf("%s must go on signing until %s, since resolvers may hold a DS for it", before.Anchored(ds), set.untilText()), wait)
		}
	}
	return found
}

func (c *KeyChange) parentHas(set *cachedSet) bool {
	return slices.ContainsFunc(c.Parent, func(a ParentAnswer) bool { return set.same(setOf(a.DS)) })
}
