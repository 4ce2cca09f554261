package keeper

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
)

// beginRetry is the pause after a key could not be made.
const beginRetry = time.Minute

func (k *Keeper) beginDue(next *rollover.State, m *Moment) {
	due := next.Due(k.policy(), k.now)
	// A first version, and a response, keep their keys. But each needs a ZSK.
	if due == nil || next.ZSK() != nil && (m.Evidence == nil || k.zone.Policy.OfflineKSK || next.Bundle != nil) {
		k.beginError = nil
		return
	}
	if k.beginPause > 0 {
		return
	}
	k.beginError = k.begin(next, due[0], keys.AlgorithmOf(k.predecessor(due[0])))
	if k.beginError != nil {
		k.beginError = fmt.Errorf("the %s rollover is due, and cannot begin: %w", due[0].Name(), k.beginError)
		k.beginPause = beginRetry
	}
}

// begin changes next only if it has all the keys.
func (k *Keeper) begin(next *rollover.State, kind rollover.Kind, algorithm keys.Algorithm) error {
	var successors dnssec.KeySet
	for _, ksk := range []bool{true, false} {
		if !kind.Replaces(ksk) {
			continue
		}
		key, err := k.standbyOrNew(algorithm, ksk, nil)
		if err != nil {
			return err
		}
		successors = append(successors, key)
	}
	for _, key := range successors {
		next.Want(key, key.IsKSK())
	}
	return nil
}

// standbyOrNew prefers a key that the operator has prepared, or that a crash has left unused.
func (k *Keeper) standbyOrNew(algorithm keys.Algorithm, ksk bool, taken dnssec.KeySet) (*dnssec.Key, error) {
	fitting := slices.DeleteFunc(k.standbys(), func(p *keys.Pair) bool {
		return p.IsKSK() != ksk || p.Algorithm != algorithm.Number() || taken.Has(p.Key) || k.token != nil && p.HSMID == nil
	})
	if len(fitting) == 0 {
		return k.newKey(algorithm, ksk)
	}
	oldest := slices.MinFunc(fitting, func(a, b *keys.Pair) int { return a.Time(keys.Created).Compare(b.Time(keys.Created)) })
	return oldest.Key, oldest.Prove()
}

func (k *Keeper) standbys() []*keys.Pair {
	return slices.DeleteFunc(slices.Clone(k.pairs), func(p *keys.Pair) bool { return !p.IsStandby(k.now) || k.state.Find(p.Key) != nil })
}

func (k *Keeper) newKey(algorithm keys.Algorithm, ksk bool) (*dnssec.Key, error) {
	// An HSM would keep each key whose files could not be written.
	if err := cmp.Or(k.tokenError, k.save(k.state)); err != nil {
		return nil, err
	}
	pair, err := keys.Make(k.zone.Keys, keys.Order{Zone: k.apex, Algorithm: algorithm, KSK: ksk, Standby: true, Token: k.token}, k.now)
	if err != nil {
		return nil, fmt.Errorf("cannot make a key: %w", err)
	}
	k.log.Info("made a key; back the directory up", "key", pair.String(), "file", pair.Path)
	k.ReadFiles()
	return pair.Key, nil
}

// predecessor is the key that a successor takes after.
func (k *Keeper) predecessor(kind rollover.Kind) *dnssec.Key {
	if zsk := k.state.ZSK(); kind == rollover.ZSK && zsk != nil {
		return zsk.Public
	}
	return k.state.KSK().Public
}
