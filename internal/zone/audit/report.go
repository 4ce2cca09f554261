// Package audit finds what would go wrong if two views were merged.
package audit

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
)

// MaxListed bounds the findings of one kind that a report lists. All are counted.
const MaxListed = 1000

// Severities.
const (
	Error   = "error"
	Warning = "warning"
)

// Finding is one fault.
type Finding struct {
	Zone     string `json:"zone"`
	Severity string `json:"severity"`
	Kind     string `json:"kind"`
	Name     string `json:"name"`
	Problem  string `json:"problem"`
	Effect   string `json:"effect"`
	Remedy   string `json:"remedy"`
}

// Report is the result of an audit.
type Report struct {
	Errors   int       `json:"errors"`
	Warnings int       `json:"warnings"`
	Findings []Finding `json:"findings"`
}

// Options say what to expect of the views.
type Options struct {
	Subset        bool
	ExtraDS       []wire.Record // counted as the legacy view's
	Now           time.Time
	ExpiryWarning time.Duration
	// These are nil unless the view is a mirror.
	SecureMirror, LegacyMirror *source.Report
}

// kind is what all findings of one sort share.
type kind struct{ name, severity, effect, remedy string }

const signAgain = "sign the current legacy zone again"

var (
	legacyOnlyData = kind{"legacy_only_data", Error, "validating resolvers are told that it does not exist", signAgain}
	dataDiffers    = kind{"data_differs", Error, "resolvers get different answers with and without DO", signAgain}
	nsDiffers      = kind{"ns_differs", Error, "resolvers are sent to the secure view's name servers, which may be stale", signAgain}
	glueDiffers    = kind{"glue_differs", Error, "resolvers may get a stale address for this name server, or none", signAgain}
	dsDiffers      = kind{"ds_differs", Error, "validating resolvers use the secure view's DS, so the child may be bogus or insecure", signAgain + ", with --ds if DS records are kept apart"}
	untaggedSpan   = kind{"untagged_span", Error, "SERVFAIL, because the signed proof denies the delegation", "sign with Opt-Out or Opt-In, as viewmerge sign does"}
	hiddenCut      = kind{"hidden_delegation", Error, "resolvers get the secure view's data or NODATA in place of the referral", signAgain}
	orphanGlue     = kind{"orphan_glue", Error, "the address is served as signed data and hides the delegation above it", "keep the delegation in the secure view, as viewmerge split does"}
	hiddenENT      = kind{"wildcard_hides_empty_non_terminal", Error, "the wildcard answers for a name that exists", "keep one delegation below it in the secure view, as viewmerge split does"}
	falseSubset    = kind{"false_subset", Error, "resolvers that do not set DO are told that it does not exist", "add it to the legacy zone, sign again without it, or set subset = false"}
	secureOnly     = kind{"secure_only_data", Warning, "it is served while merging, and vanishes in legacy mode", "add it to the legacy zone, or sign again without it"}
	missingGlue    = kind{"missing_glue", Warning, "resolvers must look the name server up, and may fail, as with the legacy view alone", "add its addresses to the legacy zone"}
	strayDS        = kind{"stray_ds", Warning, "none; the secure view leaves it out", "remove it from the legacy zone"}
	malformedDS    = kind{"malformed_ds", Error, "this DS is not served; if the child has no other, it is insecure", "have the registrant correct it, or remove it from the legacy zone"}
	idleAlgorithm  = kind{"idle_algorithm", Warning, "none, unless the parent's DS names a key of this algorithm or a resolver insists on RFC 4035 2.2", "finish the algorithm rollover, or delete these keys"}
	longExpire     = kind{"soa_expire_too_long", Warning, "SERVFAIL from a secondary that loses its primary, since it serves on after signatures expire (RFC 6781 4.4.1)", "lower the SOA's EXPIRE, or sign with a longer --validity and --refresh"}
	brokenChain    = kind{"broken_chain", Error, "validating resolvers reject denials and referrals near this name", "sign the secure view again"}
	badSignature   = kind{"bad_signature", Error, "validating resolvers answer SERVFAIL for this data", "sign the secure view again"}
	expired        = kind{"expired_signature", Error, "validating resolvers answer SERVFAIL for this data", "sign again, and keep viewmerge sign --watch running"}
	expiring       = kind{"expiring_signature", Warning, "none yet; SERVFAIL once it has expired", "sign again, and keep viewmerge sign --watch running"}
	mirrorHeld     = kind{"mirror_held", Error, "they get the version before, and none of the changes since", "mend the primary's zone, or let a real loss through with max_loss"}
	mirrorStale    = kind{"mirror_stale", Error, "they get an old version or, past the SOA's EXPIRE, the view's servers or SERVFAIL", "make a primary serve the zone's transfers"}
	primaryProblem = kind{"primary_problem", Warning, "none, while another primary works", "mend the primary, or remove it from primaries"}
	standardOptIn  = kind{"opt_in_with_standard_algorithm", Error, "validating resolvers reject every insecure referral in the span", "sign with NSEC3 Opt-Out, or only with algorithm 253 (RFC 4956 3)"}
)

type auditor struct {
	Options
	secure, legacy *store.Zone

	mu     sync.Mutex
	report Report
	counts map[string]int
}

func newAuditor(secure, legacy *store.Zone, options Options) *auditor {
	report := Report{Findings: []Finding{}}
	return &auditor{Options: options, secure: secure, legacy: legacy, report: report, counts: map[string]int{}}
}

func (a *auditor) found(k kind, name wire.Name, problem string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if k.severity == Error {
		a.report.Errors++
	} else {
		a.report.Warnings++
	}
	a.counts[k.name]++
	if a.counts[k.name] <= MaxListed {
		a.report.Findings = append(a.report.Findings, Finding{a.secure.Apex().String(), k.severity, k.name, name.String(), problem, k.effect, k.remedy})
	}
}

// Check audits both views. Errors come first in the report.
func Check(ctx context.Context, secure, legacy *store.Zone, options Options) (Report, error) {
	if !secure.Apex().Equal(legacy.Apex()) {
		return Report{}, fmt.Errorf("the secure view is %s but the legacy view is %s; give two views of one zone", secure.Apex(), legacy.Apex())
	}
	a := newAuditor(secure, legacy, options)
	if err := a.checkSigning(ctx); err != nil {
		return Report{}, err
	}
	a.compareViews()
	a.checkMirror("secure", options.SecureMirror)
	a.checkMirror("legacy", options.LegacyMirror)
	slices.SortFunc(a.report.Findings, func(x, y Finding) int {
		return cmp.Or(cmp.Compare(x.Severity, y.Severity), cmp.Compare(x.Kind, y.Kind), cmp.Compare(x.Name, y.Name), cmp.Compare(x.Problem, y.Problem))
	})
	return a.report, nil
}

// CheckChain returns the first fault in a signed zone's chain.
func CheckChain(secure *store.Zone) error {
	a := newAuditor(secure, nil, Options{})
	a.checkChain()
	return a.firstError()
}

func (a *auditor) firstError() error {
	for _, f := range a.report.Findings {
		if f.Severity == Error {
			return fmt.Errorf("%s: %s", f.Name, f.Problem)
		}
	}
	return nil
}
