package mirror

import (
	"iter"
	"time"

	"github.com/tidwall/btree"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/source"
)

// expirations counts how many signatures of the last version expire at each time, at the cost of a change.
type expirations struct{ counts btree.Map[uint32, int] }

func (e *expirations) take(v source.Version) {
	if v.Change == nil {
		e.counts.Clear()
		e.count(v.Zone.Records(), 1)
		return
	}
	e.count(v.Change.Removed(), -1)
	e.count(v.Change.Added(), 1)
}

func (e *expirations) count(records iter.Seq[wire.Record], step int) {
	for r := range records {
		if r.Type != wire.TypeRRSIG {
			continue
		}
		if count, _ := e.counts.Get(r.Expiration()); count+step == 0 {
			e.counts.Delete(r.Expiration())
		} else {
			e.counts.Set(r.Expiration(), count+step)
		}
	}
}

// first is zero if there is no signature.
func (e *expirations) first(now time.Time) time.Time {
	first, _, found := e.counts.Min()
	if !found {
		return time.Time{}
	}
	// The times wrap around, and the earliest is half the circle from now (RFC 4034 3.1.5).
	e.counts.Ascend(uint32(now.Unix())+1<<31, func(expiration uint32, _ int) bool {
		first = expiration
		return false
	})
	return dnssec.Time(first, now)
}
