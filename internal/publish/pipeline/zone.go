package pipeline

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/archive"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/sys/steady"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
)

const (
	// How long the secondaries get to give their serials, before the first version and after a restart.
	firstPatience, restartPatience = 10 * time.Second, time.Second
	// hsmPoll is how often an HSM must show that it signs, even if the zone stands still.
	hsmPoll = 5 * time.Second
)

// Zone is a publisher's pipeline: it has an archive as its outlet, and secondaries.
type Zone struct {
	*Pipeline
	Archive *archive.Zone
	log     *slog.Logger
}

// NewZone makes one that has no version, and does nothing yet. scratch is as in Options.
func NewZone(settings *Settings, stored *archive.Zone, scratch string, log *slog.Logger) *Zone {
	z := &Zone{Archive: stored, log: log}
	z.Pipeline = New(settings, Options{Outlet: archiveOutlet{z}, Events: publisherLog{log}, Log: log, WayThrough: "run viewmerge approve", Scratch: scratch})
	return z
}

// Open loads the stored version and hands it out. With a zone to adopt, it starts from that
// instead, unless it has done so before.
func (z *Zone) Open(ctx context.Context, adopt *store.Zone) error {
	stored := z.Archive.Summary()
	if stored.Exists {
		if err := json.Unmarshal(stored.Notes, &z.notebook.notes); err != nil {
			return fmt.Errorf("state_dir: the notes of %s cannot be read: %w", z.apex, err)
		}
	}
	_ = os.Remove(z.vetoFile()) // a run that was killed may have left it
	if adopt != nil && !adopt.IsSigned() {
		return errors.New("--adopt: the zone's SOA has no RRSIG; give a signed zone")
	}
	z.keeper.HasSigned = stored.Exists || adopt != nil
	noKeys := z.keeper.Prepare(time.Now())
	var loadErr error
	if stored.Exists {
		loadErr = z.restore(ctx, adopt)
		z.engine.pass(stored.Serial)
	}
	switch {
	case z.phase != starting:
		return nil
	case adopt == nil && loadErr != nil:
		return loadErr
	case adopt != nil:
		z.adopt(adopt)
	}
	if noKeys != nil {
		return fmt.Errorf("zone.keys: %w", noKeys)
	}
	return nil
}

func (z *Zone) adopt(signed *store.Zone) {
	z.engine.adopted = signed
	z.engine.isForeign = true
	z.notebook.Adopted = fingerprint(signed)
	z.notebook.Source = &guard.Summary{Tally: guard.TallyOf(signed)}
	z.notebook.Guard = guard.Memory{}
	z.log.Info("taking over a signed zone", "serial", signed.Serial())
}

func (z *Zone) restore(ctx context.Context, adopt *store.Zone) error {
	e, err := z.Archive.Load(ctx)
	if err != nil {
		return err
	}
	if adopt != nil {
		// Any other version may have serials of ours with other contents, so the journal must not serve.
		if mark := fingerprint(adopt); !bytes.Equal(mark, z.notebook.Adopted) && !bytes.Equal(mark, fingerprint(e.Secure)) {
			return nil
		}
		z.log.Info("the state has gone on from the zone that --adopt names, so that is not needed", "serial", adopt.Serial())
	}
	z.engine.hadUnfit = z.notebook.Source == nil // an earlier release has written the notes
	z.notebook.Source = &guard.Summary{Tally: guard.Tally{Delegations: e.Source.Delegations(), Secure: e.Secure.Secured()}, Serial: new(e.Source.Serial())}
	z.intake.history = source.ResumeHistory(z.notebook.Primary)
	z.intake.latest = &input{zone: e.Source, history: z.intake.history}
	z.clock.steady = steady.Resume(z.notebook.Clock)
	z.phase = keyless
	z.show(e)
	z.log.Info("loaded the stored version", "serial", e.Serial())
	return nil
}

// fingerprint tells one signed version from all others.
func fingerprint(z *store.Zone) []byte {
	_, signatures := z.Top().Set(wire.TypeSOA)
	if signatures == nil {
		return nil
	}
	return bytes.Clone(signatures[0].Data)
}

// Secondaries is what a zone learns of its targets of NOTIFY.
type Secondaries struct {
	// Highest asks them all for their serial. It returns nil if none has the zone.
	Highest func(context.Context) *uint32
	// Serial gives what one has last said, if it has answered.
	Serial func(netip.AddrPort) (serial uint32, answered bool)
}

// Start begins to follow the source, after Open.
func (z *Zone) Start(secondaries Secondaries) error {
	z.evidence.serialOf = secondaries.Serial
	for form, path := range z.applied.files() {
		release, err := textfile.Lock(path)
		if err != nil {
			return fmt.Errorf("zone.files: %w", err)
		}
		z.running.Go(func() {
			defer release()
			z.keepFile(form, path)
		})
	}
	if z.applied.HSM.IsSet() {
		z.running.Go(z.watchHSM)
	}
	z.Pipeline.Start(func() { z.passSecondaries(secondaries.Highest) })
	return nil
}

// passSecondaries has the next serial come after all of theirs. Even a stored or adopted
// version may be older than what they have, and its next serials would then mean two things.
func (z *Zone) passSecondaries(ask func(context.Context) *uint32) {
	patience := restartPatience
	if z.phase == starting {
		patience = firstPatience
	}
	ctx, cancel := context.WithTimeout(z.ctx, patience)
	defer cancel()
	if theirs := ask(ctx); theirs != nil {
		z.engine.pass(*theirs)
	}
}

func (z *Zone) watchHSM() {
	for z.ctx.Err() == nil {
		err := z.keeper.CheckHSM()
		z.evidence.hsmWorks.Store(err == nil)
		z.report.setProblem(status.ProblemHSM, err)
		parallel.Sleep(z.ctx, hsmPoll)
	}
}

// Keys carries out an order of viewmerge keys.
func (z *Zone) Keys(ctx context.Context, order *keeper.Order) (result keeper.Result, err error) {
	callErr := z.call(ctx, func(context.Context, time.Time) {
		result, err = z.keeper.CarryOut(order, z.clock.Reading)
		z.lanes.retryNow()
	})
	return result, errors.Join(callErr, err)
}

// Notify is for a NOTIFY. It reports whether the client is one of the source's primaries, and with which key if any.
func (z *Zone) Notify(from netip.Addr) (key *tsig.Key, isPrimary bool) {
	if follower := z.intake.follower.Load(); follower != nil {
		return follower.Notify(from)
	}
	return nil, false
}

// Close ends the work.
func (z *Zone) Close() {
	z.Pipeline.Close()
	z.Archive.Close()
}
