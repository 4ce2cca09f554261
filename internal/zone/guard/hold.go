package guard

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// maxShownRecords bounds what the operator is shown of each side of a difference.
const maxShownRecords = 100

// ErrNotHeld is for an ID that no desk has.
var ErrNotHeld = errors.New("that version is no longer held; look again")

// Hold is a version that has not passed.
type Hold[V any] struct {
	Version V
	Refusal *Refusal
	Since   time.Time // when the first in a row was held
	ID      string    // set once it has been shown
}

// Desk keeps the version that is held, and the one that the operator was last shown. An approval
// is for that very one, even if the source has moved on. The zero value holds nothing.
type Desk[V any] struct{ held, shown *Hold[V] }

// Put reports whether the hold is new, or has a new kind of cause.
func (d *Desk[V]) Put(version V, why *Refusal, now time.Time) (isNews bool) {
	last := d.held
	d.held = &Hold[V]{Version: version, Refusal: why, Since: now}
	if last == nil {
		return true
	}
	d.held.Since = last.Since
	return last.Refusal.Objections[0].Check != why.Objections[0].Check
}

// Held returns nil if there is none.
func (d *Desk[V]) Held() *Hold[V] { return d.held }

// Clear reports whether a version was held.
func (d *Desk[V]) Clear() (wasHeld bool) {
	wasHeld = d.held != nil
	*d = Desk[V]{}
	return wasHeld
}

// Show is Held for a version that may then be approved by its ID. It takes the ID for one that has none.
func (d *Desk[V]) Show(id string) *Hold[V] {
	if d.held != nil && d.held.ID == "" {
		d.held.ID = id
	}
	d.shown = d.held
	return d.held
}

// Approved returns the hold that was shown with this ID, if the operator may overrule it.
func (d *Desk[V]) Approved(id string) (*Hold[V], error) {
	switch {
	case d.shown == nil || d.shown.ID != id:
		return nil, ErrNotHeld
	case !d.shown.Refusal.Approvable():
		return nil, errors.New("that version cannot work, so it cannot be approved; mend the cause")
	}
	return d.shown, nil
}

// Difference is what the operator is shown of a version. from is nil for the first.
func Difference(from, to *store.Zone) []string {
	if from == nil {
		return []string{fmt.Sprintf("the first version, of serial %d of the source, with %d delegations", to.Serial(), to.Delegations())}
	}
	summary := fmt.Sprintf("serial %d -> %d, delegations %d -> %d, secure delegations %d -> %d",
		from.Serial(), to.Serial(), from.Delegations(), to.Delegations(), from.Secured(), to.Secured())
	change := store.Compare(from, to)
	return slices.Concat([]string{summary}, recordLines("-", change.Removed()), recordLines("+", change.Added()))
}

// AbridgedDifference is Difference where only the summary and the signed form of the last version are at hand.
func AbridgedDifference(last *Summary, signed, to *store.Zone) []string {
	lost := func(yield func(wire.Record) bool) {
		for r := range store.Compare(signed, to).Removed() {
			if r.Type != wire.TypeSOA && !store.IsSigningData(r.Type, r.Owner.Equal(to.Apex())) && !yield(r) {
				return
			}
		}
	}
	summary := fmt.Sprintf("delegations %d -> %d; of the secure view, these records would go:", last.Delegations, to.Delegations())
	return append([]string{summary}, recordLines("-", lost)...)
}

func recordLines(sign string, records iter.Seq[wire.Record]) (lines []string) {
	count := 0
	for r := range records {
		count++
		if count <= maxShownRecords {
			lines = append(lines, sign+" "+r.String())
		}
	}
	if count > maxShownRecords {
		lines = append(lines, fmt.Sprintf("%s and %d more records", sign, count-maxShownRecords))
	}
	return lines
}
