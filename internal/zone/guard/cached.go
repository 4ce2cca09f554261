package guard

import (
	"bytes"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/steady"
	"viewmerge/internal/zone/store"
)

// maxRemembered bounds each list. Past it, the RRset that was replaced first is forgotten.
const maxRemembered = 64

// Cached is what resolvers may hold besides the published version. Its JSON is stored. Its
// methods leave it as it is, since a version that is not stored must change nothing.
type Cached struct {
	DS      []cachedSet `json:"ds,omitempty"`
	KeySets []cachedSet `json:"key_sets,omitempty"` // earlier DNSKEY RRsets
	Signers []cachedSet `json:"signers,omitempty"`  // the keys that signed the data together, at some earlier time
	// Replaced is when the last signature that has been replaced leaves the caches. It may
	// have had a longer TTL than any has now.
	Replaced time.Time `json:"replaced,omitzero"`
	At       time.Time `json:"at,omitzero"` // the time by the clock that set those above
}

type cachedSet struct {
	Data   [][]byte  `json:"data"`
	Until  time.Time `json:"until,omitzero"`   // zero for a DS RRset that the parent may still have
	TTL    uint32    `json:"ttl,omitempty"`    // of a DS RRset
	Waived bool      `json:"waived,omitempty"` // the operator has accepted keys that this DS RRset does not name
}

func setOf(records []wire.Record) (set cachedSet) {
	for _, r := range records {
		set.Data = append(set.Data, bytes.Clone(r.Data))
	}
	slices.SortFunc(set.Data, bytes.Compare)
	return set
}

func setOfKeys(keys dnssec.KeySet) cachedSet {
	var records []wire.Record
	for _, key := range keys {
		records = append(records, key.Record(0))
	}
	return setOf(records)
}

func (s cachedSet) same(other cachedSet) bool {
	return slices.EqualFunc(s.Data, other.Data, bytes.Equal)
}

func (s cachedSet) isLive(now time.Time) bool { return s.Until.IsZero() || s.Until.After(now) }

func (s cachedSet) records(owner wire.Name, rtype uint16) (records []wire.Record) {
	for _, data := range s.Data {
		records = append(records, wire.Record{Owner: owner, Type: rtype, Data: data})
	}
	return records
}

func (s cachedSet) keys(apex wire.Name) dnssec.KeySet {
	return dnssec.ParseKeySet(s.records(apex, wire.TypeDNSKEY))
}

func (s cachedSet) untilText() string {
	if s.Until.IsZero() {
		return "every server of the parent has answered, and the TTL has passed"
	}
	return s.Until.UTC().Format(time.RFC3339)
}

// afterTTL rounds up, and so leaves time to store the version and show it.
func afterTTL(now time.Time, ttl uint32) time.Time {
	return now.Add(time.Duration(ttl)*time.Second + time.Second).Truncate(time.Second).UTC()
}

func live(sets []cachedSet, now time.Time) []cachedSet {
	sets = slices.DeleteFunc(slices.Clone(sets), func(s cachedSet) bool { return !s.isLive(now) })
	return sets[max(0, len(sets)-maxRemembered):]
}

// AsOf keeps the waits as long as they were, if the clock has gone back.
func (c Cached) AsOf(now time.Time) Cached {
	if back := c.At.Sub(now); back > 0 {
		c.DS = earlierBy(c.DS, back)
		c.KeySets = earlierBy(c.KeySets, back)
		c.Signers = earlierBy(c.Signers, back)
		if !c.Replaced.IsZero() {
			c.Replaced = c.Replaced.Add(-back)
		}
	}
	c.At = now.UTC()
	return c
}

func earlierBy(sets []cachedSet, back time.Duration) []cachedSet {
	sets = slices.Clone(sets)
	for i := range sets {
		if set := &sets[i]; !set.Until.IsZero() {
			set.Until = set.Until.Add(-back)
		}
	}
	return sets
}

// After returns what may be cached once next has replaced previous. That may be nil, and so may the change between them.
func (c Cached) After(previous, next *store.Zone, change *store.Change, now time.Time) Cached {
	c.KeySets = live(c.KeySets, now)
	c.Signers = live(c.Signers, now)
	if previous == nil {
		return c
	}
	oldKeys, _ := previous.Top().Set(wire.TypeDNSKEY)
	newKeys, _ := next.Top().Set(wire.TypeDNSKEY)
	keysChange := len(oldKeys) > 0 && (!store.SameData(oldKeys, newKeys) || oldKeys[0].TTL != newKeys[0].TTL)
	if keysChange {
		set := setOf(oldKeys)
		set.Until = afterTTL(now, oldKeys[0].TTL)
		c.KeySets = append(c.KeySets, set)
	}
	oldSigners := setOfKeys(previous.Signers(wire.TypeSOA))
	signersChange := !oldSigners.same(setOfKeys(next.Signers(wire.TypeSOA)))
	replaced := previous.Records()
	if change != nil && !signersChange {
		replaced = change.Removed()
	}
	var ttl uint32
	for r := range replaced {
		if r.Type == wire.TypeRRSIG && r.SetType() != wire.TypeDNSKEY {
			ttl = max(ttl, r.TTL)
		}
	}
	c.Replaced = steady.Later(c.Replaced, afterTTL(now, ttl))
	if signersChange && oldSigners.Data != nil {
		oldSigners.Until = c.Replaced
		c.Signers = append(c.Signers, oldSigners)
	}
	return c
}

// Seeing takes the answers of all the parent's servers. An RRset's TTL starts to run only
// when each of them has answered without it.
func (c Cached) Seeing(answers []ParentAnswer, now time.Time) Cached {
	c.DS = live(c.DS, now)
	seen, complete := map[int]bool{}, true
	for _, answer := range answers {
		complete = complete && answer.Err == nil
		if len(answer.DS) == 0 {
			continue
		}
		set := setOf(answer.DS)
		i := slices.IndexFunc(c.DS, set.same)
		if i < 0 {
			i = len(c.DS)
			c.DS = append(c.DS, set)
		}
		seen[i] = true
		c.DS[i].Until = time.Time{}
		c.DS[i].TTL = max(c.DS[i].TTL, answer.DS[0].TTL)
	}
	for i := range c.DS {
		if set := &c.DS[i]; complete && !seen[i] && set.Until.IsZero() {
			set.Until = afterTTL(now, set.TTL)
		}
	}
	return c
}

// Waiving marks the DS RRsets that name none of the entry keys.
func (c Cached) Waiving(keys dnssec.KeySet) Cached {
	c.DS = slices.Clone(c.DS)
	for i, set := range c.DS {
		c.DS[i].Waived = keys.Anchored(set.records(keys[0].Zone, wire.TypeDS)) == nil
	}
	return c
}

func (c Cached) isWaived(ds []wire.Record) bool {
	i := slices.IndexFunc(c.DS, setOf(ds).same)
	return i >= 0 && c.DS[i].Waived
}
