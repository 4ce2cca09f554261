package pipeline

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/mirror"
)

// board is where the zone's goroutines leave what a report says, so that no report waits for them.
type board struct {
	log *slog.Logger

	mu                   sync.Mutex
	problems             map[problemKey]string
	holds                []status.Hold
	ds                   string
	audited              time.Time
	versions, signatures uint64
}

// problemKey has a part where one kind has several causes, which come and go apart.
type problemKey struct{ kind, part string }

func (b *board) setProblem(kind string, err error) { b.setProblemOf(kind, "", err) }

// setProblemOf logs a problem once, and forgets it if err is nil.
func (b *board) setProblemOf(kind, part string, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	key := problemKey{kind, part}
	old, had := b.problems[key]
	switch {
	case err == nil && had:
		delete(b.problems, key)
		b.log.Info("a problem is over", "kind", kind)
	case err != nil && old != err.Error():
		if b.problems == nil {
			b.problems = map[problemKey]string{}
		}
		b.problems[key] = err.Error()
		b.log.Error("there is a problem", "kind", kind, "error", err)
	}
}

func (b *board) noteHolds(holds map[string]*hold) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.holds = nil
	for _, kind := range status.HoldKinds {
		if h := holds[kind]; h != nil {
			b.holds = append(b.holds, h.report())
		}
	}
}

func (b *board) noteDS(state string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ds = state
}

func (b *board) noteAudit(passed time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.audited = passed.UTC()
}

func (b *board) notePublished(signatures int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.versions++
	b.signatures += uint64(signatures)
}

func (b *board) report() status.Published {
	b.mu.Lock()
	defer b.mu.Unlock()
	r := status.Published{
		Holds: append([]status.Hold{}, b.holds...), Problems: []status.Problem{},
		DS: b.ds, Audited: b.audited, Versions: b.versions, Signatures: b.signatures,
	}
	inOrder := func(a, b problemKey) int { return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.part, b.part)) }
	for _, key := range slices.SortedFunc(maps.Keys(b.problems), inOrder) {
		r.Problems = append(r.Problems, status.Problem{Kind: key.kind, Text: b.problems[key]})
	}
	return r
}

// Report describes the zone, but for its secondaries.
func (z *Zone) Report() status.Published {
	r, e, stored := z.board.report(), z.current(), z.Archive.Summary()
	r.Name = z.apex.String()
	r.LagSeconds = z.inbox.lag().Round(time.Millisecond).Seconds()
	r.JournalOctets = stored.JournalSize
	r.Keys = z.keeper.Report(r.DS)
	if follower := z.follower.Load(); follower != nil {
		r.Source = &status.Mirror{View: "source", Report: follower.Report()}
		if r.Source.State != mirror.Current && (e != nil || r.Source.State != mirror.Missing) {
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
