package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/steady"
)

// beginRetry is the pause after a key could not be made.
const beginRetry = time.Minute

// Moment is how things stand.
type Moment struct {
	Time     steady.Reading
	Elapsed  time.Duration      // since the last Moment
	IsFirst  bool               // resolvers have seen no version
	Use      *rollover.InUse    // in the version that they have seen; nil if its keys are missing
	Evidence *rollover.Evidence // nil until this publisher has a version with such keys
}

// UseOf says what a ring's keys do.
func UseOf(ring *signer.Keyring) *rollover.InUse {
	return &rollover.InUse{Published: dnssec.ParseKeySet(ring.Published()), KeySigners: ring.KeySigners(), DataSigners: ring.DataSigners()}
}

func (k *Keeper) policy() rollover.Policy {
	p := &k.zone.Policy
	return rollover.Policy{ZSKLifetime: p.ZSKLifetime.Duration, KSKLifetime: p.KSKLifetime.Duration, Propagation: p.PropagationDelay.Duration}
}

// Step takes the steps that are due, and reports whether it has used the evidence. The error is
// one that Ring does not give.
func (k *Keeper) Step(m *Moment) (observed bool, err error) {
	defer k.show()
	k.now = m.Time.Now
	if !k.zone.Policy.IsSet {
		return false, k.leavePolicy(k.now)
	}
	if k.state == nil {
		k.openError = k.open(m)
	}
	if k.state == nil {
		return false, nil
	}
	k.unsaved += m.Elapsed
	k.beginPause = max(0, k.beginPause-m.Elapsed)
	k.tellPause = max(0, k.tellPause-m.Elapsed)
	if m.Evidence != nil {
		k.state.Observe(m.Evidence, k.policy())
	}
	if k.readError != nil {
		return m.Evidence != nil, k.commit(k.state)
	}
	next, responseErr := k.followResponse(k.state.Clone(), m.Time)
	k.beginDue(next, m)
	next.Advance(k.now)
	k.tellParent(next)
	err = k.commit(next)
	if err == nil {
		err = k.tidyFiles()
	}
	return m.Evidence != nil, cmp.Or(err, responseErr, k.beginError, k.tellError)
}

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
	roles := map[rollover.Kind][]bool{rollover.ZSK: {false}, rollover.KSK: {true}, rollover.Algorithm: {true, false}}[kind]
	var successors dnssec.KeySet
	for _, ksk := range roles {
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

// tidyFiles writes each key's times to its files, and archives the keys that are finished.
func (k *Keeper) tidyFiles() error {
	var errs []error
	for i := range k.state.Keys {
		errs = append(errs, k.tidyFilesOf(&k.state.Keys[i]))
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	next := k.state.Clone()
	next.Forget()
	return k.commit(next)
}

func (k *Keeper) tidyFilesOf(key *rollover.Key) error {
	pair := keys.Find(k.pairs, key.Public)
	if pair == nil {
		return nil
	}
	times := keys.Times{keys.Publish: key.Published, keys.Activate: key.Activated, keys.Inactive: key.Retired, keys.Delete: key.Removed}
	if key.IsFinished() {
		times[keys.Delete] = cmp.Or(key.Removed, key.Retired, k.now)
	}
	if err := pair.SetTimes(times, k.now); err != nil || !key.IsFinished() {
		return err
	}
	if err := pair.Archive(times[keys.Delete]); err != nil {
		return err
	}
	k.log.Info("archived a key", "key", pair.String())
	return nil
}

func (k *Keeper) logSteps(before, after *rollover.State) {
	for i := range after.Keys {
		key := &after.Keys[i]
		old := cmp.Or(before.Find(key.Public), new(rollover.Key))
		if old.IsPublished() != key.IsPublished() || old.SignsData() != key.SignsData() || old.IsAnnounced() != key.IsAnnounced() {
			k.log.Info("a key takes a step", "key", key.Public.String(), "role", roleOf(key.KSK),
				"published", key.IsPublished(), "signs_data", key.SignsData(), "announced", key.IsAnnounced())
		}
	}
	if after.Hurried && !before.Hurried {
		k.log.Warn("keys change without the usual wait, so some resolvers will fail until their caches have expired")
	}
}
