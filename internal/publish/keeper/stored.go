package keeper

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/textfile"
)

const (
	formatVersion = 1
	resetAdvice   = "stop the publisher and move that file away, and the policy takes over the keys that the zone has"
)

// stored is the state of the rollovers, and what its file has.
type stored struct {
	state     *rollover.State // nil until a policy has taken over
	openError error
	saved     *rollover.State
	unsaved   time.Duration // since then
}

type stateFile struct {
	Format int `json:"format"`
	*rollover.State
}

func pathIn(dir string, zone wire.Name, suffix string) string {
	return filepath.Join(dir, "K"+url.PathEscape(wire.AppendLower(nil, zone).String())+"+"+suffix)
}

func statePathIn(dir string, zone wire.Name) string { return pathIn(dir, zone, "rollover.json") }

func (k *Keeper) statePath() string { return statePathIn(k.zone.Keys, k.apex) }

// readState returns fs.ErrNotExist if no policy has the keys.
func readState(dir string, zone wire.Name) (*rollover.State, error) {
	path := statePathIn(dir, zone)
	text, err := textfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	file := stateFile{State: new(rollover.State)}
	err = json.Unmarshal([]byte(text), &file)
	if file.Format > formatVersion {
		return nil, fmt.Errorf("%s has format version %d, which a later viewmerge has written; use that one", path, file.Format)
	}
	if err == nil {
		err = complete(file.State, zone)
	}
	if err != nil {
		return nil, fmt.Errorf("%s is damaged (%w); %s", path, err, resetAdvice)
	}
	return file.State, nil
}

// complete parses the keys, and checks what package rollover relies on.
func complete(state *rollover.State, zone wire.Name) error {
	const dnskeyFixedSize = 4
	for i := range state.Keys {
		key := &state.Keys[i]
		if len(key.Data) <= dnskeyFixedSize {
			return errors.New("a key is cut short")
		}
		key.Public = dnssec.ParseKey(&wire.Record{Owner: zone, Data: key.Data})
	}
	switch {
	case state.KSK() == nil:
		return errors.New("no KSK is wanted")
	case state.Bundle != nil && !state.Bundle.Zone().Equal(zone):
		return errors.New("its bundle is of another zone")
	}
	return nil
}

func (k *Keeper) save(state *rollover.State) error {
	text, err := json.MarshalIndent(stateFile{Format: formatVersion, State: state}, "", "  ")
	if err == nil {
		err = textfile.ReplaceText(k.statePath(), string(text)+"\n")
	}
	if err != nil {
		return fmt.Errorf("rollovers wait, since their state cannot be stored: %w", err)
	}
	k.saved = state.Clone()
	k.unsaved = 0
	return nil
}

// commit makes next the state, once that is safe from a crash. Waits that go on are stored only now and then.
func (k *Keeper) commit(next *rollover.State) error {
	const share = 16
	isOld := k.unsaved >= max(time.Second, k.zone.Policy.DNSKEYTTL.Duration/share)
	if k.saved == nil || !next.HasOnlyWaited(k.saved) || isOld && !reflect.DeepEqual(next, k.saved) {
		if err := k.save(next); err != nil {
			return err
		}
	}
	k.logSteps(k.state, next)
	k.state = next
	return nil
}

// open goes on from the file, unless that is from another time than the zone, as after a restore.
func (k *Keeper) open(m *Moment) error {
	state, err := readState(k.zone.Keys, k.apex)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case state != nil && (state.Pending || m.Use == nil || state.Matches(*m.Use)):
		k.state = state
		k.saved = state.Clone()
		return nil
	case k.readError != nil:
		return k.readError
	case m.Use == nil && !m.IsFirst:
		return nil // the times rule until the zone has keys that are here
	case state != nil:
		k.log.Warn("the stored state of the rollovers does not fit the zone, and is made anew", "file", k.statePath())
	}
	use := m.Use
	if use == nil {
		use, err = k.useByTimes(m.Time.Now)
		if err != nil {
			return err
		}
	}
	k.state, err = rollover.TakeOver(*use, k.pairs, m.Time.Now)
	if err == nil {
		k.log.Info("the policy has taken over the keys", "keys", len(k.state.Keys))
	}
	return err
}

// useByTimes is for a zone that has no version yet.
func (k *Keeper) useByTimes(now time.Time) (*rollover.InUse, error) {
	if k.zone.Policy.OfflineKSK {
		those := func(test func(*keys.Pair) bool) dnssec.KeySet {
			return keys.Public(slices.DeleteFunc(slices.Clone(k.pairs), func(p *keys.Pair) bool { return !p.Published(now) || !test(p) }))
		}
		return &rollover.InUse{
			Published:   those(func(*keys.Pair) bool { return true }),
			KeySigners:  those(func(p *keys.Pair) bool { return p.Active(now) && p.IsKSK() }),
			DataSigners: those(func(p *keys.Pair) bool { return p.Active(now) && !p.IsKSK() }),
		}, nil
	}
	ring, err := signer.NewKeyring(k.pairs, 0, now)
	if err != nil {
		return nil, err
	}
	return UseOf(ring), nil
}

// leavePolicy hands the keys back to their times, which the policy has kept up to date.
func (k *Keeper) leavePolicy(now time.Time) error {
	k.stored = stored{}
	return archiveIfThere(k.statePath(), now)
}

func archiveIfThere(path string, now time.Time) error {
	if err := keys.MoveToArchive(path, now); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
