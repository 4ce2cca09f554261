package pipeline

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/source"
)

// report is where a pipeline's goroutines leave what its status says, so that no status waits for them.
type report struct {
	events Events

	mu                   sync.Mutex
	problems             map[problemKey]string
	flaws                []string // of the last source
	holds                []status.Hold
	ds                   string
	audited              time.Time
	versions, signatures uint64
}

// problemKey has a part where one kind has several causes, which come and go apart.
type problemKey struct{ kind, part string }

func (own *report) setProblem(kind string, err error) { own.setProblemOf(kind, "", err) }

// setProblemOf tells of a problem once, and forgets it if err is nil.
func (own *report) setProblemOf(kind, part string, err error) {
	own.mu.Lock()
	defer own.mu.Unlock()
	key := problemKey{kind, part}
	old, had := own.problems[key]
	switch {
	case err == nil && had:
		delete(own.problems, key)
		own.events.Problem(kind, nil)
	case err != nil && old != err.Error():
		if own.problems == nil {
			own.problems = map[problemKey]string{}
		}
		own.problems[key] = err.Error()
		own.events.Problem(kind, err)
	}
}

func (own *report) noteHolds(holds []status.Hold) {
	own.mu.Lock()
	defer own.mu.Unlock()
	own.holds = holds
}

// noteFlaws tells of those that the last source did not have.
func (own *report) noteFlaws(flaws []string) {
	own.mu.Lock()
	defer own.mu.Unlock()
	for _, flaw := range flaws {
		if !slices.Contains(own.flaws, flaw) {
			own.events.Flaw(flaw)
		}
	}
	own.flaws = flaws
}

func (own *report) noteDS(state string) {
	own.mu.Lock()
	defer own.mu.Unlock()
	own.ds = state
}

func (own *report) noteAudit(passed time.Time) {
	own.mu.Lock()
	defer own.mu.Unlock()
	own.audited = passed.UTC()
}

func (own *report) notePublished(signatures int) {
	own.mu.Lock()
	defer own.mu.Unlock()
	own.versions++
	own.signatures += uint64(signatures)
}

func (own *report) snapshot() status.Published {
	own.mu.Lock()
	defer own.mu.Unlock()
	r := status.Published{
		Holds: append([]status.Hold{}, own.holds...), Problems: []status.Problem{},
		DS: cmp.Or(own.ds, status.DSUnwatched), Audited: own.audited, Versions: own.versions, Signatures: own.signatures,
	}
	inOrder := func(a, b problemKey) int { return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.part, b.part)) }
	for _, key := range slices.SortedFunc(maps.Keys(own.problems), inOrder) {
		r.Problems = append(r.Problems, status.Problem{Kind: key.kind, Text: own.problems[key]})
	}
	return r
}

// Report describes the zone, but for its secondaries.
func (z *Zone) Report() status.Published {
	r, e, stored := z.report.snapshot(), z.current(), z.Archive.Summary()
	r.Name = z.apex.String()
	r.LagSeconds = z.intake.lag().Round(time.Millisecond).Seconds()
	r.JournalOctets = stored.JournalSize
	r.Keys = z.keeper.Report(r.DS)
	if follower := z.intake.follower.Load(); follower != nil {
		r.Source = &status.Mirror{View: "source", Report: follower.Report(new(follower.State()), nil)}
		if r.Source.State != source.Current && (e != nil || r.Source.State != source.Missing) {
			r.Problems = append(r.Problems, status.Problem{Kind: status.ProblemSource, Text: r.Source.Problem})
		}
	}
	if e != nil {
		r.Serial = e.Serial()
		r.SourceSerial = e.Source.Serial()
		r.Time = stored.Stored
		r.Delegations = e.Source.Delegations()
		r.SecureDelegations = e.Secure.Secured()
		r.SignaturesExpire = dnssec.FirstExpiry(e.Secure.Top().Records(), time.Now()) // the SOA's, or an offline KSK's
	}
	switch {
	case len(r.Holds) > 0:
		r.State = status.Holding
	case e == nil:
		r.State = status.Starting
	case len(r.Problems) > 0:
		r.State = status.Impaired
	default:
		r.State = status.Current
	}
	return r
}
