package pipeline

import (
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/transport/parent"
	"viewmerge/internal/zone/store"
)

// reviewKeys wants every mix of new and cached records to validate (RFC 7583 3).
func (z *Zone) reviewKeys(p *proposal, now time.Time) (found objections) {
	ring := p.ring
	published, signers := dnssec.ParseKeySet(ring.Published()), ring.DataSigners()
	if a, b := sharingATag(slices.Concat(published, signers)); a != nil {
		found.add(checkKeys, fmt.Sprintf("two keys have the tag %d, %s and %s; remove the newer one, and make another", a.Tag, a, b))
	}
	if ring.OptIn() && z.applied.GivesWhole() {
		found.add(checkKeys, signer.ErrWholeOptIn.Error())
	}
	found = append(found, z.reviewDS(ring)...)
	if previous := z.previous(); previous != nil && !p.hurried {
		found = append(found, z.reviewCaches(ring, previous, now)...)
	}
	return found
}

// reviewCaches leaves out what fails already. Holding a version for that would stop the one that mends it.
func (z *Zone) reviewCaches(ring *signer.Keyring, previous *store.Zone, now time.Time) (found objections) {
	const advice = "; change the keys' times, or run viewmerge approve"
	oldRecords, _ := previous.Top().Set(wire.TypeDNSKEY)
	oldPublished, oldSigners := dnssec.ParseKeySet(oldRecords), signer.SignersIn(previous, wire.TypeSOA)
	published, signers := dnssec.ParseKeySet(ring.Published()), ring.DataSigners()
	if !signers.Meets(oldPublished) {
		found.add(checkCaches, fmt.Sprintf("the zone would be signed by %s, which is not published yet, so cached keys would not validate it"+advice, signers))
	}
	if !oldSigners.Meets(published) {
		found.add(checkCaches, fmt.Sprintf("%s would leave while it still signs, so cached signatures would not validate"+advice, oldSigners))
	}
	for _, set := range z.notes.Cached.KeySets {
		if old := set.keys(z.apex); set.Until.After(now) && oldSigners.Meets(old) && !signers.Meets(old) {
			found.add(checkCaches, fmt.Sprintf("%s must not sign alone before %s, since resolvers may hold a DNSKEY RRset without it", signers, set.untilText()))
		}
	}
	for _, set := range z.notes.Cached.Signers {
		if old := set.keys(z.apex); set.Until.After(now) && old.Meets(oldPublished) && !old.Meets(published) {
			found.add(checkCaches, fmt.Sprintf("%s must not leave before %s, since resolvers may hold its signatures", old, set.untilText()))
		}
	}
	before, after := signer.EntryKeysOf(previous), ring.Anchorable()
	for _, set := range z.notes.Cached.DS {
		if ds := set.records(z.apex, wire.TypeDS); set.isLive(now) && !z.parentHas(&set) && before.Anchored(ds) != nil && after.Anchored(ds) == nil {
			found.add(checkParent, fmt.Sprintf("%s must go on signing until %s, since resolvers may hold a DS for it", before.Anchored(ds), set.untilText()))
		}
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

// reviewDS wants the new keys to validate from the DS RRset that the parent has.
func (z *Zone) reviewDS(ring *signer.Keyring) (found objections) {
	var before dnssec.KeySet
	if previous := z.previous(); previous != nil {
		before = signer.EntryKeysOf(previous)
	}
	after := ring.Anchorable()
	if len(z.applied.ParentServers) == 0 && len(before) > 0 && !before.Meets(after) {
		found.add(checkParent, fmt.Sprintf("the DNSKEY RRset was signed by %s and would be by %s, so the parent's DS would not validate it; "+
			"let both sign until the parent has the new DS, or run viewmerge approve", before, after))
	}
	// While no key stops signing, no DS can stop working, so a silent parent holds nothing up.
	if err := parent.FirstError(z.parent.answers); err != nil && (len(before) == 0 || len(before.Without(after)) > 0) {
		found.add(checkParent, fmt.Sprintf("cannot tell whether the parent's DS names %s: %v; mend parent_servers, or run viewmerge approve", after, err))
	}
	return append(found, z.reviewPresentDS(ring)...)
}

// reviewPresentDS holds the keys against what the parent's servers say now.
func (z *Zone) reviewPresentDS(ring *signer.Keyring) (found objections) {
	for _, answer := range z.parent.answers {
		if len(answer.DS) > 0 && ring.Anchorable().Anchored(answer.DS) == nil && !z.notes.Cached.isWaived(answer.DS) {
			found.add(checkParent, fmt.Sprintf("the DS at the parent's server %s does not name %s, so the zone would be bogus; "+
				"have the DS mended, or run viewmerge approve", answer.Server, ring.Anchorable()))
			break
		}
	}
	return found
}
