package admin

import (
	"slices"
	"time"

	"viewmerge/internal/operate/status"
)

var (
	publishState      = gauge("publish_state", "Always 1, with the state of the zone as a label.", "zone", "state")
	publishSerial     = gauge("publish_serial", "The SOA serial that is handed out.", "zone")
	publishLag        = gauge("publish_lag_seconds", "How long a change of the source has been waiting.", "zone")
	publishHeld       = gauge("publish_held", "1 if a version has not passed the guard.", "zone", "kind")
	publishProblem    = gauge("publish_problem", "1 if this part needs the operator.", "zone", "kind")
	publishSize       = gauge("publish_delegations", "Delegations in the version that is handed out.", "zone", "kind")
	publishVersions   = counter("publish_versions", "Versions published.", "zone")
	publishSignatures = counter("publish_signatures", "Signatures made for them.", "zone")
	publishTransfers  = counter("publish_transfers", "Transfers to secondaries.", "zone", "result")
	publishJournal    = gauge("publish_journal_bytes", "The size of the differences that are kept.", "zone")
	publishAudit      = gauge("publish_audit_timestamp_seconds", "When the whole zone last passed an audit.", "zone")
	rolloverActive    = gauge("publish_rollover", "1 if a rollover of this kind is under way.", "zone", "kind")
	rolloverWait      = gauge("publish_rollover_wait_seconds", "How long a step of a key has waited for this party, or 0.", "zone", "party")
	keyTasks          = gauge("publish_key_tasks", "Things that viewmerge keys asks the operator to do.", "zone")
	offlineLeft       = gauge("publish_offline_ksk_seconds", "Time until the signatures of the offline KSK run out.", "zone")
	secondarySerial   = gauge("publish_secondary_serial", "The SOA serial that a target of NOTIFY last gave.", "zone", "secondary")
	secondaryBehind   = gauge("publish_secondary_behind_seconds", "How long it has been known to lack one version.", "zone", "secondary")
	secondaryProblem  = gauge("publish_secondary_problem", "1 if it is silent, refuses NOTIFY, or is ahead.", "zone", "secondary")
)

func (out emitter) published(p *status.Published, now time.Time) {
	out.emit(publishState, 1, p.Name, p.State)
	out.emit(publishLag, p.LagSeconds, p.Name)
	out.emit(publishVersions, float64(p.Versions), p.Name)
	out.emit(publishSignatures, float64(p.Signatures), p.Name)
	out.emit(publishJournal, float64(p.JournalOctets), p.Name)
	out.emitEach(publishTransfers, p.Transfers, p.Name)
	out.emit(parentDS, 1, p.Name, p.DS)
	for _, kind := range status.HoldKinds {
		held := slices.ContainsFunc(p.Holds, func(h status.Hold) bool { return h.Kind == kind })
		out.emit(publishHeld, oneIf(held), p.Name, kind)
	}
	for _, kind := range status.ProblemKinds {
		troubled := slices.ContainsFunc(p.Problems, func(problem status.Problem) bool { return problem.Kind == kind })
		out.emit(publishProblem, oneIf(troubled), p.Name, kind)
	}
	if !p.Time.IsZero() {
		out.emit(publishSerial, float64(p.Serial), p.Name)
		out.emit(publishSize, float64(p.SecureDelegations), p.Name, "secure")
		out.emit(publishSize, float64(p.Delegations-p.SecureDelegations), p.Name, "insecure")
		out.emit(expiry, p.SignaturesExpire.Sub(now).Seconds(), p.Name)
	}
	if !p.Audited.IsZero() {
		out.emit(publishAudit, float64(p.Audited.Unix()), p.Name)
	}
	out.keys(p.Name, &p.Keys, now)
	if p.Source != nil {
		out.mirror(p.Name, p.Source, now)
	}
	for _, s := range p.Secondaries {
		if s.Notified { // the others' addresses come from queries
			out.emit(secondarySerial, float64(s.Serial), p.Name, s.Address)
			out.emit(secondaryBehind, s.BehindSeconds, p.Name, s.Address)
			out.emit(secondaryProblem, oneIf(s.Problem != ""), p.Name, s.Address)
		}
	}
}

func (out emitter) keys(zone string, k *status.Keys, now time.Time) {
	out.emit(keyTasks, float64(len(k.ToDo)), zone)
	for _, kind := range status.RolloverKinds {
		out.emit(rolloverActive, oneIf(slices.Contains(k.Rollovers, kind)), zone, kind)
	}
	for _, party := range status.Parties {
		var longest float64
		for _, wait := range k.Waits {
			if wait.Party == party {
				longest = max(longest, wait.WaitedSeconds)
			}
		}
		out.emit(rolloverWait, longest, zone, party)
	}
	if !k.SignedUntil.IsZero() {
		out.emit(offlineLeft, k.SignedUntil.Sub(now).Seconds(), zone)
	}
}
