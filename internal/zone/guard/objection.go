// Package guard judges each new version of a zone, and each change of its keys, for the
// proxy, the signer and the publisher alike. It has no clock, file or socket.
package guard

import (
	"fmt"
	"slices"
	"strings"
)

// Check names one test.
type Check uint8

// The operator may overrule those before Apex. What fails the others cannot work.
const (
	Loss Check = iota
	Serial
	Marker
	Digest
	Unfit
	Parent
	Caches
	Veto

	Apex
	Chain
	Keys
	Signatures
	Unseen // it was held before a restart, and has yet to come again
)

func (c Check) isApprovable() bool { return c < Apex }

// Objection is one reason to hold a version.
type Objection struct {
	Check   Check
	Problem string
	Remedy  string // optional

	flaw string // tells a fault that later versions may have too from all others; empty if it is not of that kind
}

// Objections are why a version is held.
type Objections []Objection

func (all *Objections) add(check Check, problem, remedy string) {
	*all = append(*all, Objection{Check: check, Problem: problem, Remedy: remedy})
}

// Approvable reports whether the operator may overrule them all.
func (all Objections) Approvable() bool {
	return !slices.ContainsFunc(all, func(o Objection) bool { return !o.Check.isApprovable() })
}

// Has reports whether one is from any of the checks.
func (all Objections) Has(checks ...Check) bool {
	return slices.ContainsFunc(all, func(o Objection) bool { return slices.Contains(checks, o.Check) })
}

// ProxiesMayHold is what to tell an operator who overrules objections that AreOfData.
const ProxiesMayHold = "each proxy has a guard of its own, and may hold this version too; run viewmerge approve there as well"

// AreOfData reports whether a guard that gets the version later on may object too.
func (all Objections) AreOfData() bool { return all.Has(Loss, Marker) }

// Waiver is the checks that the operator has overruled for one version.
type Waiver []Check

// WaiveAll overrules whatever can be.
func WaiveAll() (all Waiver) {
	for check := Loss; check.isApprovable(); check++ {
		all = append(all, check)
	}
	return all
}

// Waiver overrules just these.
func (all Objections) Waiver() (checks Waiver) {
	for _, o := range all {
		checks = append(checks, o.Check)
	}
	return checks
}

// Split returns the objections that stand, and those that w overrules.
func (w Waiver) Split(all Objections) (standing, overruled Objections) {
	for _, o := range all {
		if slices.Contains(w, o.Check) {
			overruled = append(overruled, o)
		} else {
			standing = append(standing, o)
		}
	}
	return standing, overruled
}

func (all Objections) shown() Objections {
	const maxShown = 20
	if len(all) <= maxShown {
		return all
	}
	return append(all[:maxShown:maxShown], Objection{Problem: fmt.Sprintf("and %d more", len(all)-maxShown)})
}

// Problems words them without advice.
func (all Objections) Problems() string {
	var problems []string
	for _, o := range all.shown() {
		problems = append(problems, o.Problem)
	}
	return strings.Join(problems, "; ")
}

// Refusal is objections as the operator is told them.
type Refusal struct {
	Objections
	WayThrough string // such as "pass --force"; empty if there is none
}

// Reasons has one for each of the first objections.
func (r *Refusal) Reasons() (reasons []string) {
	for _, o := range r.shown() {
		reason := o.Problem
		if o.Remedy != "" {
			reason += "; " + o.Remedy
		}
		if o.Remedy != "" && r.WayThrough != "" && r.Approvable() {
			reason += ", or " + r.WayThrough
		}
		reasons = append(reasons, reason)
	}
	return reasons
}

func (r *Refusal) Error() string { return strings.Join(r.Reasons(), "; ") }
