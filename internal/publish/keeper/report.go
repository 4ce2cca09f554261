package keeper

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/ksr"
	"viewmerge/internal/sign/rollover"
)

// renewalNotice is how long before the end of a response the operator is asked for the next.
const renewalNotice = 30 * 24 * time.Hour

// snapshot is what a report is made of, so that none waits for the keeper. Nothing in it changes.
type snapshot struct {
	now                  time.Time
	hasPolicy, isOffline bool
	wantsDS              bool
	policy               rollover.Policy
	pairs                []*keys.Pair
	state                *rollover.State
	response             ksr.Series
}

func (k *Keeper) show() { k.shown.Store(k.snapshot()) }

func (k *Keeper) snapshot() *snapshot {
	s := &snapshot{now: k.now, hasPolicy: k.zone.Policy.IsSet, isOffline: k.zone.Policy.OfflineKSK, policy: k.policy(), pairs: k.pairs, response: k.response}
	s.wantsDS = s.hasPolicy && k.zone.Policy.CDS == config.CDSAlways
	if k.state != nil {
		s.state = k.state.Clone()
	}
	return s
}

func (s *snapshot) isSigning(pair *keys.Pair) bool {
	if s.state == nil {
		return pair.Active(s.now)
	}
	key := s.state.Find(pair.Key)
	return key != nil && (key.SignsData() || key.SignsKeys() && s.state.Bundle == nil)
}

// Report describes the keys. ds is the state of the parent's DS.
func (k *Keeper) Report(ds string) status.Keys {
	s := k.shown.Load()
	r := status.Keys{Policy: s.hasPolicy, Keys: []status.Key{}, Rollovers: []string{}, Waits: []status.Wait{}, ToDo: []string{}, DS: []string{}}
	for line := range strings.Lines(keys.Lines(dsOf(s.state, s.pairs, s.now))) {
		r.DS = append(r.DS, strings.TrimSpace(line))
	}
	if s.state != nil {
		s.describeRollovers(&r)
		s.describeOffline(&r)
	}
	for _, pair := range s.pairs {
		if s.state == nil || s.state.Find(pair.Key) == nil {
			r.Keys = append(r.Keys, s.describeByTimes(pair))
		}
	}
	if ds == status.DSAbsent && len(r.Rollovers) == 0 && s.wantsDS {
		r.ToDo = append(r.ToDo, "once every name server has the signed zone, give the parent the DS that viewmerge ds prints")
	}
	slices.SortStableFunc(r.Keys, func(a, b status.Key) int { return cmp.Compare(a.Role, b.Role) })
	return r
}

func (s *snapshot) describeRollovers(r *status.Keys) {
	forecast := s.state.Forecast(s.policy, s.now)
	for i := range s.state.Keys {
		r.Keys = append(r.Keys, s.describe(&s.state.Keys[i], &forecast.Keys[i]))
	}
	for _, kind := range s.state.UnderWay() {
		r.Rollovers = append(r.Rollovers, string(kind))
	}
	for _, w := range s.state.Waits(s.policy) {
		r.Waits = append(r.Waits, status.Wait{
			Tag: w.Key.Public.Tag, Party: string(w.Party), For: w.For, LeftSeconds: w.Left.Round(time.Second).Seconds(), WaitedSeconds: w.Waited.Round(time.Second).Seconds(),
		})
		if w.Party == rollover.Parent {
			r.ToDo = append(r.ToDo, fmt.Sprintf("have the parent replace its DS records with this one, unless it has been asked: %s", strings.Join(r.DS, "; ")))
		}
	}
}

func (s *snapshot) describeOffline(r *status.Keys) {
	if !s.isOffline && s.state.Bundle == nil {
		return
	}
	if s.state.Bundle == nil {
		r.ToDo = append(r.ToDo, "no response is in use, so no ZSK rolls; "+exchangeAdvice)
		return
	}
	r.SignedUntil = s.state.Bundle.Expires()
	// A later bundle is of no use while a rollover keeps the zone from it.
	if s.response != nil && !s.response.Since(s.now)[0].From.After(s.state.Bundle.From) {
		r.SignedUntil = s.response.Last().Expires()
	}
	if r.SignedUntil.Sub(s.now) < renewalNotice {
		r.ToDo = append(r.ToDo, "the offline KSK's signatures end soon; mend whatever a rollover waits for, or "+exchangeAdvice)
	}
	if spare := s.state.MayLeave(); spare != nil {
		r.ToDo = append(r.ToDo, fmt.Sprintf("%s can go; sign the next request without it", tagsOf(spare)))
	}
}

func (s *snapshot) describe(key, future *rollover.Key) status.Key {
	described := s.newKey(key.Public, key.KSK, stateOf(key))
	add := func(name string, happened, expected time.Time) {
		if !expected.IsZero() && expected.Before(s.now) { // it is overdue
			expected = s.now
		}
		addEvent(&described, name, cmp.Or(happened, expected), happened.IsZero())
	}
	add(status.EventPublish, key.Published, future.Published)
	add(status.EventActivate, key.Activated, future.Activated)
	add(status.EventAnnounce, key.Announced, future.Announced)
	add(status.EventRetire, key.Retired, future.Retired)
	add(status.EventRemove, key.Removed, cmp.Or(future.Removed, s.firstBundle(func(b *ksr.Bundle) bool { return !dnssec.ParseKeySet(b.Records).Has(key.Public) })))
	successor := s.state.DueAt(future, s.policy)
	if s.isOffline {
		successor = s.firstBundle(func(b *ksr.Bundle) bool {
			return key.Wanted && !key.KSK && len(b.ZSKs().Without(s.state.Select((*rollover.Key).IsPublished))) > 0
		})
	}
	add(status.EventSuccessor, time.Time{}, successor)
	return described
}

// firstBundle returns the start of the first one to come that passes a test, or the zero time.
func (s *snapshot) firstBundle(test func(*ksr.Bundle) bool) time.Time {
	for _, b := range s.response.Since(s.now) {
		if test(&b) {
			return b.From
		}
	}
	return time.Time{}
}

func stateOf(key *rollover.Key) string {
	signs := key.SignsData() || key.SignsKeys()
	switch {
	case key.Wanted && (key.Entry || key.SignsData()):
		return status.KeyActive
	case key.Wanted && key.IsPublished():
		return status.KeyPublished
	case key.Wanted:
		return status.KeyStandby
	case signs:
		return status.KeyRetiring
	case key.IsPublished():
		return status.KeyRetired
	}
	return status.KeyRemoved
}

func (s *snapshot) describeByTimes(pair *keys.Pair) status.Key {
	described := s.newKey(pair.Key, pair.IsKSK(), s.stateByTimes(pair))
	if s.state != nil {
		addEvent(&described, status.EventPublish, s.firstBundle(func(b *ksr.Bundle) bool { return b.ZSKs().Has(pair.Key) }), true)
		return described
	}
	for _, e := range []struct {
		name  string
		event keys.Event
	}{
		{status.EventPublish, keys.Publish}, {status.EventActivate, keys.Activate}, {status.EventAnnounce, keys.SyncPublish},
		{status.EventRetire, keys.Inactive}, {status.EventRemove, keys.Delete},
	} {
		addEvent(&described, e.name, pair.Time(e.event), pair.Time(e.event).After(s.now))
	}
	return described
}

func (s *snapshot) stateByTimes(pair *keys.Pair) string {
	switch {
	case pair.Reached(keys.Delete, s.now):
		return status.KeyRemoved
	case !pair.Active(s.now) && !pair.Published(s.now):
		return status.KeyStandby
	case s.state != nil:
		return status.KeyUnmanaged
	case pair.Active(s.now):
		return status.KeyActive
	case pair.Reached(keys.Inactive, s.now) || pair.Revoked(s.now):
		return status.KeyRetired
	}
	return status.KeyPublished
}

func (s *snapshot) newKey(public *dnssec.Key, ksk bool, state string) status.Key {
	store := "elsewhere"
	switch pair := keys.Find(s.pairs, public); {
	case pair == nil:
	case pair.HSMID != nil:
		store = "hsm"
	case pair.Private != nil:
		store = "file"
	}
	return status.Key{Tag: public.Tag, Algorithm: public.Algorithm, Role: roleOf(ksk), State: state, Store: store, Events: []status.KeyEvent{}}
}

// addEvent keeps the events in order, and leaves out one that has no time.
func addEvent(key *status.Key, name string, at time.Time, expected bool) {
	if at.IsZero() {
		return
	}
	event := status.KeyEvent{Name: name, Time: at.UTC().Truncate(time.Second), Expected: expected}
	key.Events = append(key.Events, event)
	slices.SortStableFunc(key.Events, func(a, b status.KeyEvent) int { return a.Time.Compare(b.Time) })
	if expected && (key.Next == nil || event.Time.Before(key.Next.Time)) {
		key.Next = &event
	}
}

func roleOf(ksk bool) string {
	if ksk {
		return "ksk"
	}
	return "zsk"
}

func tagsOf(set dnssec.KeySet) string {
	var names []string
	for _, key := range set {
		names = append(names, key.String())
	}
	return strings.Join(names, " and ")
}
