package merge

import "viewmerge/internal/dns/wire"

// Result describes a finished merge. Its names are good until the next Start.
type Result struct {
	Outcome  Outcome
	Conflict Conflict
	Rcode    int

	// Referral and Empty say that the reply is a referral, or has no answer.
	Referral, Empty bool

	// Subject is the name that a whole family of queries shares: the cut of a
	// referral, the parent of a wildcard, the owner of signed data, or else the
	// apex. Rate limits count by it.
	Subject []byte

	// ConflictName is the name that the views disagree about.
	ConflictName []byte

	// MixedVersions says that the merge failed because the secure view changed
	// between two of its replies. A new merge, with new replies, may succeed.
	MixedVersions bool
}

// Outcome names the rule that decided a reply. Later releases may add more.
type Outcome uint8

// The outcomes.
const (
	OutcomeLegacy           Outcome = iota // the legacy view's reply, at most with the secure view's SOA
	OutcomeSecure                          // the secure view's reply; it left no name open
	OutcomeReferral                        // an insecure delegation, with its proof
	OutcomeNoDS                            // a signed NODATA for DS
	OutcomeEmptyNonTerminal                // a signed NODATA above insecure delegations
	OutcomeNXDomain                        // neither view has the name
	OutcomeWildcard                        // no delegation overrides the wildcard
	OutcomeChildZone                       // from a child zone on a view's server
	OutcomeConflict                        // the secure view's denial of data that only the legacy view has
	OutcomeUnprovable                      // SERVFAIL: the signed proof denies a delegation that exists
	OutcomeSecureFailed                    // SERVFAIL: nothing usable from the secure view
	OutcomeLegacyFailed                    // SERVFAIL: nothing usable from the legacy view
	OutcomeFallback                        // the legacy view's certain reply while the secure view fails
	OutcomeForwarded                       // the reply of the servers for other zones
)

var outcomeNames = [...]string{
	"legacy", "secure", "referral", "no_ds", "empty_non_terminal", "nxdomain", "wildcard", "child_zone",
	"conflict", "unprovable", "secure_failed", "legacy_failed", "fallback", "forwarded",
}

// String gives the name that metrics use.
func (o Outcome) String() string { return nameOf(outcomeNames[:], uint8(o)) }

func (o Outcome) extendedError() (code uint16, text string) {
	switch o {
	case OutcomeUnprovable:
		return wire.EDEInvalidData, "the secure view's proof denies a name that exists"
	case OutcomeSecureFailed:
		return wire.EDENoAuthority, "no usable reply from the secure view"
	case OutcomeLegacyFailed:
		return wire.EDENoAuthority, "no usable reply from the legacy view"
	default:
		return wire.EDEOther, "passed on from the back end"
	}
}

// Conflict names a way in which the views break the rules of Opt-In.
type Conflict uint8

// The conflicts.
const (
	NoConflict         Conflict = iota
	ConflictLegacyData          // only the legacy view has the data, and it is not a delegation
	ConflictLegacyDS            // only the legacy view has the DS
	ConflictUntagged            // a delegation lies in a span that is not tagged
	ConflictNoProof             // a delegation lies where the secure view has names of its own
)

var conflictNames = [...]string{"none", "legacy_data", "legacy_ds", "untagged_span", "no_proof"}

// String gives the name that metrics use.
func (c Conflict) String() string { return nameOf(conflictNames[:], uint8(c)) }

func nameOf(names []string, value uint8) string {
	if int(value) < len(names) {
		return names[value]
	}
	return "unknown"
}
