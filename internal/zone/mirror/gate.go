package mirror

import (
	"fmt"
	"iter"
	"time"

	"github.com/tidwall/btree"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// fewDelegations may always go at once, so that a small zone is not held for every deletion.
const fewDelegations = 5

// gate stands between the version that was last received and the one that is served.
// It judges each version by what has changed, and so at the cost of the change.
type gate struct {
	secure bool

	served *store.Zone
	latest *store.Zone // the same, unless it is held
	lost   int         // delegations of served that latest lacks
	fault  error       // why latest is no secure view

	expirations *btree.Map[uint32, int] // how many of latest's signatures expire at each time
}

// takeWhole makes z the latest version.
func (g *gate) takeWhole(z *store.Zone) {
	g.latest = z
	g.lost = 0
	if g.served != nil {
		for p := range g.served.Walk() {
			if p.Role == store.Cut && !z.IsCut(p.Owner) {
				g.lost++
			}
		}
	}
	if g.secure {
		g.fault = z.CheckSecureView()
		g.expirations = new(btree.Map[uint32, int])
		g.countSignatures(z.Records(), 1)
	}
}

// takeChange takes a change to the latest version.
func (g *gate) takeChange(c *store.Change) {
	g.latest = c.To
	for _, name := range c.Affected {
		if g.served == nil || !g.served.IsCut(name) {
			continue
		}
		switch was, is := c.From.IsCut(name), c.To.IsCut(name); {
		case was && !is:
			g.lost++
		case is && !was:
			g.lost--
		}
	}
	if !g.secure {
		return
	}
	if g.fault == nil {
		g.fault = c.CheckSecureView()
	} else {
		g.fault = c.To.CheckSecureView()
	}
	g.countSignatures(c.Removed(), -1)
	g.countSignatures(c.Added(), 1)
}

func (g *gate) countSignatures(records iter.Seq[wire.Record], step int) {
	for r := range records {
		if r.Type != wire.TypeRRSIG {
			continue
		}
		if count, _ := g.expirations.Get(r.Expiration()); count+step == 0 {
			g.expirations.Delete(r.Expiration())
		} else {
			g.expirations.Set(r.Expiration(), count+step)
		}
	}
}

// firstExpiry is when the first of latest's signatures expires, or zero in a legacy view.
func (g *gate) firstExpiry(now time.Time) time.Time {
	if g.expirations == nil || g.expirations.Len() == 0 {
		return time.Time{}
	}
	// The times wrap around, and the earliest is half the circle from now (RFC 4034 3.1.5).
	first, _, _ := g.expirations.Min()
	g.expirations.Ascend(uint32(now.Unix())+1<<31, func(expiration uint32, _ int) bool {
		first = expiration
		return false
	})
	return dnssec.Time(first, now)
}

// hold says why the latest version must not be served, or returns nil.
func (g *gate) hold(maxLoss int) error {
	if g.fault != nil {
		return fmt.Errorf("serial %d is not a sound secure view: %w", g.latest.Serial(), g.fault)
	}
	if g.lost > fewDelegations && int64(g.lost)*100 > int64(g.served.Delegations())*int64(maxLoss) {
		return fmt.Errorf("serial %d has lost %d of the %d delegations of serial %d, more than %d%%; "+
			"restore the primary's zone, or raise the view's max_loss and reload",
			g.latest.Serial(), g.lost, g.served.Delegations(), g.served.Serial(), maxLoss)
	}
	return nil
}

// pass lets the latest version be served.
func (g *gate) pass() {
	g.served = g.latest
	g.lost = 0
}
