package pipeline

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonemd"
)

// fewDelegations may go at once, so that a small zone is not held for every deletion.
const fewDelegations = 5

// check names one test of the gate.
type check uint8

// The operator may overrule the first ones. What fails the others cannot work.
const (
	checkLoss check = iota
	checkDigest
	checkParent
	checkCaches
	checkVeto

	checkApex
	checkKeys
	checkSignatures
)

func (c check) approvable() bool { return c < checkApex }

type objection struct {
	check  check
	reason string
}

// objections are why a version is held.
type objections []objection

func (all objections) Error() string { return strings.Join(all.reasons(), "; ") }

func (all objections) reasons() (reasons []string) {
	for _, o := range all {
		reasons = append(reasons, o.reason)
	}
	return reasons
}

func (all objections) approvable() bool {
	return !slices.ContainsFunc(all, func(o objection) bool { return !o.check.approvable() })
}

func (all objections) without(waived []check) (left objections) {
	for _, o := range all {
		if !slices.Contains(waived, o.check) {
			left = append(left, o)
		}
	}
	return left
}

func (all *objections) add(c check, reason string) {
	*all = append(*all, objection{c, reason})
}

// review is the part of the gate that needs no signature.
func (z *Zone) review(p *proposal, now time.Time) (found objections) {
	switch {
	case p.change == nil:
		return append(z.reviewSource(p), z.reviewKeys(p, now)...)
	case p.kind == status.HoldSource:
		return append(z.reviewSource(p), z.reviewPresentDS(p.ring)...)
	case p.kind == status.HoldKeys:
		return z.reviewKeys(p, now)
	}
	return nil
}

func (z *Zone) reviewSource(p *proposal) (found objections) {
	serial := p.source.Serial()
	if !p.source.Top().Has(wire.TypeNS) {
		found.add(checkApex, fmt.Sprintf("the source's serial %d has no NS record at the apex; restore the source", serial))
	}
	switch err := zonemd.Verify(p.source); {
	case errors.Is(err, zonemd.ErrUnsupported):
		z.Log.Warn("the source's digest cannot be checked", "cause", err)
	case err != nil:
		found.add(checkDigest, fmt.Sprintf("the source's serial %d may be incomplete, since %v; restore the source, or run viewmerge approve", serial, err))
	}
	maxLoss := z.applied.Source.MaxLoss
	for _, l := range z.losses(p) {
		isFew := l.lost <= 1 || l.lost <= fewDelegations && l.lost < l.had
		if !isFew && int64(l.lost)*100 > int64(l.had)*int64(maxLoss) {
			found.add(checkLoss, fmt.Sprintf("the source's serial %d has lost %d of %d %s, more than %d%%; restore the source, or run viewmerge approve",
				serial, l.lost, l.had, l.what, maxLoss))
		}
	}
	return found
}

type loss struct {
	what      string
	had, lost int
}

func (z *Zone) losses(p *proposal) []loss {
	change := p.change
	if change == nil && z.adopted != nil {
		change = store.Compare(z.adopted, p.source)
	}
	if change == nil {
		return nil
	}
	all := loss{what: "delegations", had: change.From.Delegations()}
	secure := loss{what: "secure delegations", had: change.From.Secured()}
	for _, name := range change.Affected {
		before, after := change.From.Place(name), change.To.Place(name)
		if before.Role == store.Cut && after.Role != store.Cut {
			all.lost++
		}
		if split.IsSecure(before) && !split.IsSecure(after) {
			secure.lost++
		}
	}
	return []loss{all, secure}
}
