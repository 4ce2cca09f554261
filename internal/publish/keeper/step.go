package keeper

import (
	"cmp"
	"errors"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/steady"
)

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
