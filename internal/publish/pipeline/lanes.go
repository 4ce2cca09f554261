package pipeline

import (
	"errors"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/hsm"
	"viewmerge/internal/zone/guard"
)

// kind is what a version changes.
type kind uint8

const (
	sourceChange kind = iota
	keyChange
	renewal
	firstVersion // takes a source and keys together
)

// String is the kind in a report.
func (k kind) String() string {
	return [...]string{status.HoldSource, status.HoldKeys, status.HoldSignatures, status.HoldSource}[k]
}

func (k kind) takesSource() bool { return k == sourceChange || k == firstVersion }

func (k kind) takesKeys() bool { return k == keyChange || k == firstVersion }

// lanes let keys, source and signatures each make versions of their own, so that one that is held does not hold the others.
type lanes [firstVersion]lane

type lane struct {
	guard.Desk[*proposal]
	backoff backoff
}

func (all *lanes) of(k kind) *lane {
	if k == firstVersion {
		return &all[sourceChange]
	}
	return &all[k]
}

// retryNow is for a change in the world that may have mended what has failed.
func (all *lanes) retryNow() {
	for i := range all {
		all[i].backoff = backoff{}
	}
}

func (all *lanes) retryWithHSM() {
	for i := range all {
		if all[i].backoff.isForHSM {
			all[i].backoff = backoff{}
		}
	}
}

func (all *lanes) holds() (holds []status.Hold) {
	for k := range all {
		if held := all[k].Held(); held != nil {
			holds = append(holds, status.HoldOf(kind(k).String(), held.Since, held.Refusal))
		}
	}
	return holds
}

// backoff keeps a version that has failed from taking all the time.
type backoff struct {
	tried      *input // nil unless it was a source
	untilNew   time.Time
	untilRetry time.Time // for the same input
	isForHSM   bool
}

func backoffAfter(tried *input, cause error, now time.Time, took time.Duration) backoff {
	const shortest, longest = time.Second, 5 * time.Minute
	return backoff{
		tried: tried, untilNew: now.Add(min(5*took, longest)), untilRetry: now.Add(min(max(50*took, shortest), longest)),
		isForHSM: errors.As(cause, new(hsm.Error)),
	}
}

func (b *backoff) bars(next *input, now time.Time) bool {
	return now.Before(b.untilNew) || now.Before(b.untilRetry) && next == b.tried
}
