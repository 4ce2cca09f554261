package signer

import (
	"context"
	"errors"
	"time"

	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/store"
)

// ErrWholeOptIn says why Opt-In has no whole form.
var ErrWholeOptIn = errors.New("the keys are for Opt-In, and stock servers cannot serve a whole Opt-In zone, since they " +
	"do not prove a delegation that the chain skips; use Opt-Out keys, or hand the secure view to proxies")

// SignWhole is Sign with the whole zone as the output. It is for a job that signs once.
func (j *Job) SignWhole(ctx context.Context, view *View, now time.Time) (*Signed, error) {
	sign := func(ctx context.Context, previous lastOutput, _ *store.Zone, options Options) (*Signed, error) {
		return signWhole(ctx, previous.zone, view, options)
	}
	return j.signAndWrite(ctx, view.Zone, now, sign)
}

func signWhole(ctx context.Context, previous *store.Zone, view *View, options Options) (signed *Signed, err error) {
	if options.Ring.optIn {
		return nil, ErrWholeOptIn
	}
	if previous != nil {
		options.Previous, err = secureFormOf(previous)
		if err != nil {
			return nil, err
		}
		// With the old secure view, the result differs just if the insecure delegations do.
		stale, err := merged(ctx, view.Whole, options.Previous)
		options.NewSerial = err != nil || !stale.Equal(previous)
	}
	signed, err = Sign(ctx, view.Zone, options)
	if err != nil {
		return nil, err
	}
	signed.Zone, err = merged(ctx, view.Whole, signed.Zone)
	return signed, err
}

// secureFormOf leaves out the delegations that the chain skips.
func secureFormOf(whole *store.Zone) (*store.Zone, error) {
	secure := store.NewBuilder(whole.Apex())
	for r := range whole.Records() {
		if cut, delegated := whole.CutAbove(r.Owner); delegated {
			if _, chained := whole.Link(cut.Owner); !chained {
				continue
			}
		}
		if err := secure.Add(r); err != nil {
			return nil, err
		}
	}
	return secure.Finish()
}

func merged(ctx context.Context, source, secure *store.Zone) (*store.Zone, error) {
	both := edition.Edition{Source: source, Secure: secure}
	return store.Collect(ctx, source.Apex(), both.Records(edition.Whole))
}
