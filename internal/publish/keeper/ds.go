package keeper

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/zonefile"
)

// DS gives the records that the parents of the keys in dir should have now.
func DS(dir string, now time.Time) (records []wire.Record, err error) {
	pairs, err := keys.Load(dir, nil)
	for len(pairs) > 0 && err == nil {
		zone := pairs[0].Zone
		isOurs := func(p *keys.Pair) bool { return p.Zone.Equal(zone) }
		ours := slices.DeleteFunc(slices.Clone(pairs), func(p *keys.Pair) bool { return !isOurs(p) })
		pairs = slices.DeleteFunc(pairs, isOurs)
		var state *rollover.State
		state, err = readState(dir, zone)
		if errors.Is(err, fs.ErrNotExist) {
			err = nil
		}
		records = append(records, dsOf(state, ours, now)...)
	}
	return records, err
}

// dsOf goes by the times if there is no state, or if they have since ended a key that it names.
func dsOf(state *rollover.State, pairs []*keys.Pair, now time.Time) []wire.Record {
	if state == nil {
		return keys.DS(pairs, now)
	}
	entries := state.Select((*rollover.Key).IsEntry)
	hasEnded := func(key *dnssec.Key) bool {
		pair := keys.Find(pairs, key)
		return pair == nil || pair.Reached(keys.Delete, now)
	}
	if state.Bundle == nil && slices.ContainsFunc(entries, hasEnded) {
		return keys.DS(pairs, now)
	}
	return keys.DSOf(entries)
}

// KeepAnchor gives the anchor file what DS gives. It leaves a file alone that is not there, or has other than the zone's DS records.
// Without a policy, nothing but the guard has judged the keys, so it waits until they are published.
func (k *Keeper) KeepAnchor(now time.Time, arePublished bool) error {
	if k.state == nil && !arePublished || k.zone.Anchor == "" {
		return nil
	}
	wanted := keys.DS(k.pairs, now)
	if k.state != nil {
		wanted = keys.DSOf(k.state.Select((*rollover.Key).IsEntry))
	}
	text := keys.Lines(wanted)
	if text == k.anchored || wanted == nil {
		return nil
	}
	var found []wire.Record
	err := zonefile.EachRecord(k.zone.Anchor, wire.Name{0}, 0, func(r wire.Record) error {
		if r.Type != wire.TypeDS || !r.Owner.Equal(k.apex) {
			return errors.ErrUnsupported
		}
		found = append(found, r.Clone())
		return nil
	})
	isSame := slices.EqualFunc(found, wanted, func(a, b wire.Record) bool { return bytes.Equal(a.Data, b.Data) })
	if err == nil && found != nil && !isSame {
		if err := textfile.ReplaceText(k.zone.Anchor, text); err != nil {
			return fmt.Errorf("zone.anchor is out of date: %w", err)
		}
		k.log.Info("the anchor file has the new DS", "file", k.zone.Anchor)
	}
	k.anchored = text
	return nil
}
