package pipeline

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/steady"
	"viewmerge/internal/zone/store"
)

// How long the secondaries get to give their serials, before the first version and after a restart.
const firstPatience, restartPatience = 10 * time.Second, time.Second

// takeover is what the first version after a start goes on from.
type takeover struct {
	adopted    *store.Zone // nil if there is none
	lastSerial *uint32     // that may have been handed out; nil if none is known
}

// Open loads the stored version and hands it out. With a zone to adopt, it starts from that
// instead, unless it has done so before.
func (z *Zone) Open(ctx context.Context, adopt *store.Zone) error {
	stored := z.Archive.Summary()
	if stored.Exists {
		if err := json.Unmarshal(stored.Notes, &z.notes); err != nil {
			return fmt.Errorf("state_dir: the notes of %s cannot be read: %w", z.apex, err)
		}
	}
	z.applied = z.settings.Load()
	_ = os.Remove(z.vetoFile()) // a run that was killed may have left it
	if adopt != nil && fingerprint(adopt) == nil {
		return errors.New("--adopt: the zone's SOA has no RRSIG; give a signed zone")
	}
	noKeys := z.keeper.Prepare(time.Now())
	var loadErr error
	if stored.Exists {
		loadErr = z.restore(ctx, adopt)
		z.lastSerial = &stored.Serial
	}
	switch {
	case z.current() != nil:
		z.clock = steady.Resume(z.notes.Clock)
		return nil
	case adopt == nil && loadErr != nil:
		return loadErr
	case adopt != nil:
		z.adopted = adopt
		z.notes.Adopted = fingerprint(adopt)
		z.Log.Info("taking over a signed zone", "serial", adopt.Serial())
	}
	return noKeys
}

func (z *Zone) restore(ctx context.Context, adopt *store.Zone) error {
	e, err := z.Archive.Load(ctx)
	if err != nil {
		return err
	}
	if adopt != nil {
		// Any other version may have serials of ours with other contents, so the journal must not serve.
		if mark := fingerprint(adopt); !bytes.Equal(mark, z.notes.Adopted) && !bytes.Equal(mark, fingerprint(e.Secure)) {
			return nil
		}
		z.Log.Info("the state has gone on from the zone that --adopt names, so that is not needed", "serial", adopt.Serial())
	}
	z.latest = e.Source
	z.show(e)
	z.Log.Info("loaded the stored version", "serial", e.Serial())
	return nil
}

// passSecondaries has the next serial come after all of theirs. Even a stored or adopted
// version may be older than what they have, and its next serials would then mean two things.
func (z *Zone) passSecondaries(ask func(context.Context) *uint32) {
	patience := firstPatience
	if z.current() != nil {
		patience = restartPatience
	}
	ctx, cancel := context.WithTimeout(z.ctx, patience)
	defer cancel()
	if theirs := ask(ctx); theirs != nil && (z.lastSerial == nil || wire.SerialAfter(*theirs, *z.lastSerial)) {
		z.lastSerial = theirs
	}
}

// fingerprint tells one signed version from all others.
func fingerprint(z *store.Zone) []byte {
	_, signatures := z.Top().Set(wire.TypeSOA)
	if signatures == nil {
		return nil
	}
	return bytes.Clone(signatures[0].Data)
}

// previous is the signed zone that resolvers have seen last, or nil.
func (z *Zone) previous() *store.Zone {
	if e := z.current(); e != nil {
		return e.Secure
	}
	return z.adopted
}
