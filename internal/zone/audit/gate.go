package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
)

// Gate verifies the versions of a signed view against the DNSKEY RRset that each of them
// has. It knows nothing of the signer. The zero value is ready, and is for one goroutine.
type Gate struct {
	OneCore bool // leave the others to more urgent work

	keys dnssec.KeySet // kept, since a key verifies faster once it has been used much
}

// inspection is a Gate at work on one version.
type inspection struct {
	*auditor
	keys       dnssec.KeySet
	algorithms []dnssec.KeySet // each of which must sign everything
	oneCore    bool
}

func (g *Gate) inspect(z *store.Zone, now time.Time) *inspection {
	a := newAuditor(z, nil, Options{Now: now})
	published, _ := z.Top().Set(wire.TypeDNSKEY)
	if !slices.EqualFunc(published, g.keys, func(r wire.Record, key *dnssec.Key) bool { return bytes.Equal(r.Data, key.Data) }) {
		g.keys = dnssec.ParseKeySet(published)
	}
	if len(g.keys) == 0 {
		a.found(badSignature, z.Apex(), "there is no DNSKEY")
	}
	return &inspection{auditor: a, keys: g.keys, algorithms: a.signingAlgorithms(g.keys), oneCore: g.OneCore}
}

// CheckZone verifies every signature and every link.
func (g *Gate) CheckZone(ctx context.Context, z *store.Zone, now time.Time) error {
	in := g.inspect(z, now)
	in.checkChain()
	return in.verifyAll(ctx, z.SetsToSign())
}

// CheckChange is CheckZone for c.To, where c.From has passed. It looks only at what c may
// have harmed.
func (g *Gate) CheckChange(ctx context.Context, c *store.Change, now time.Time) error {
	before, _ := c.From.Top().Set(wire.TypeDNSKEY)
	after, _ := c.To.Top().Set(wire.TypeDNSKEY)
	if c.IsLarge() || !store.SameData(before, after) {
		return g.CheckZone(ctx, c.To, now)
	}
	if err := c.CheckSecureView(); err != nil {
		return err
	}
	in, touched := g.inspect(c.To, now), touchedSets(c)
	in.checkLinks(c, touched)
	return in.verifyAll(ctx, signedSets(c.To, touched))
}

// CheckChainAndChange is CheckZone for c.To, where only the signatures that c leaves alone are known to be good.
func (g *Gate) CheckChainAndChange(ctx context.Context, c *store.Change, now time.Time) error {
	in := g.inspect(c.To, now)
	in.checkChain()
	return in.verifyAll(ctx, signedSets(c.To, touchedSets(c)))
}

// signedSets keeps those that z must sign.
func signedSets(z *store.Zone, touched map[setName]bool) (sets []store.SignedSet) {
	for set := range touched {
		owner := wire.Name(set.owner)
		p := z.Place(owner)
		if set.rtype == wire.TypeNSEC3 {
			p = store.Placed{Node: z.LinkUpTo(owner)}
		}
		if p.Owner.Equal(owner) && p.Has(set.rtype) && p.Signs(set.rtype) {
			sets = append(sets, store.SignedSet{Node: p.Node, Type: set.rtype})
		}
	}
	return sets
}

// CheckSet verifies one RRset, with its signatures among the records, that goes out with z.
func (g *Gate) CheckSet(z *store.Zone, records []wire.Record, now time.Time) error {
	in := g.inspect(z, now)
	in.verify(wire.FindSet(records, records[0].Owner, records[0].SetType()))
	return in.firstError()
}

type setName struct {
	owner string
	rtype uint16
}

// touchedSets has the RRsets that have changed, and those that a cut or DNAME has uncovered.
func touchedSets(c *store.Change) map[setName]bool {
	touched := map[setName]bool{}
	for _, records := range []iter.Seq[wire.Record]{c.Removed(), c.Added()} {
		for r := range records {
			touched[setName{string(r.Owner), r.SetType()}] = true
		}
	}
	for _, name := range c.Affected {
		if p := c.To.Place(name); p.Role != c.From.Place(name).Role {
			for _, rtype := range p.Types() {
				touched[setName{string(name), rtype}] = true
			}
		}
	}
	return touched
}

func (in *inspection) verifyAll(ctx context.Context, sets []store.SignedSet) error {
	each := parallel.Each
	if in.oneCore {
		each = parallel.InTurn
	}
	err := each(ctx, len(sets), func(i int) error {
		in.verify(sets[i].Set(sets[i].Type))
		return nil
	})
	if err != nil {
		return err
	}
	return in.firstError()
}

// verify wants every signature by a published key to be good, since a resolver may try
// only that one. Others are the first step to a new algorithm (RFC 6781 4.1.4).
func (in *inspection) verify(rrset, signatures []wire.Record) {
	owner, typeName := rrset[0].Owner, wire.TypeName(rrset[0].Type)
	var good []uint8
	for i := range signatures {
		sig, err := in.keys.Verify(rrset, signatures[i:i+1], in.Now)
		if err == nil {
			good = append(good, sig.Algorithm)
		} else if !errors.Is(err, dnssec.ErrNoKey) {
			in.found(badSignature, owner, fmt.Sprintf("%s, key %d: %v", typeName, signatures[i].Signature().KeyTag, err))
		}
	}
	for _, alike := range in.algorithms {
		if !slices.Contains(good, alike[0].Algorithm) {
			in.found(badSignature, owner, fmt.Sprintf("%s has no good RRSIG by a published key of algorithm %d", typeName, alike[0].Algorithm))
		}
	}
}

// checkLinks holds the affected names against their links, and each link that has changed
// against its neighbours.
func (in *inspection) checkLinks(c *store.Change, touched map[setName]bool) {
	z, named := c.To, map[string]bool{}
	for _, name := range c.Affected {
		for ; len(name) >= len(z.Apex()); name = name.Parent() {
			named[string(in.checkLinkOf(name))] = true
			if name.IsRoot() {
				break
			}
		}
	}
	optIn := in.keys.OptIn()
	for set := range touched {
		if set.rtype != wire.TypeNSEC && set.rtype != wire.TypeNSEC3 {
			continue
		}
		owner := wire.Name(set.owner)
		now, earlier := z.LinkUpTo(owner), c.From.LinkUpTo(owner)
		if now.Owner.Equal(owner) && !earlier.Owner.Equal(owner) && !named[set.owner] {
			in.found(brokenChain, owner, "this link is for a name that the zone does not have")
		}
		for _, link := range []store.Node{now, z.LinkUpTo(earlier.Owner)} {
			in.checkLink(link, z.LinkAfter(link.Owner).Owner, optIn)
		}
	}
}

// checkLinkOf returns the owner of the name's link, if it has one.
func (in *inspection) checkLinkOf(name wire.Name) wire.Name {
	z := in.secure
	_, hashed := z.Hashed()
	_, exists := z.Find(name)
	p := z.Place(name)
	belongs := exists && (p.Role == store.Authoritative || p.Role == store.Cut) && (hashed || !p.Empty())
	span, linked, _ := z.Span(name)
	switch {
	case linked && !belongs:
		in.found(brokenChain, name, "the chain has this name, and the zone does not")
	case belongs && !linked:
		in.found(brokenChain, name, "the chain skips this name")
	case linked && p.Empty():
		in.checkBitmap(name, &span, nil)
	case linked:
		in.checkBitmap(name, &span, p.BitmapTypes(hashed))
	}
	if !linked {
		return nil
	}
	return span.Record.Owner
}
