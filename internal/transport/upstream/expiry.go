package upstream

import (
	"bytes"
	"sync/atomic"

	"viewmerge/internal/dns/wire"
)

// expiry follows the first of a secure server's signatures to expire. Our signer
// makes that the SOA's, which each health check sees. Other signers do not, so
// every reply is searched for an earlier one.
type expiry struct {
	ofSOA      atomic.Uint32 // 0 before the first check
	early      atomic.Pointer[earlySignature]
	rechecking bool // only for the pool's loop
}

// earlySignature expires before the SOA's. Its question finds it again.
type earlySignature struct {
	name       wire.Name
	qtype      uint16
	expiration uint32
}

// watch takes note of m, the server's reply to x.
func (e *expiry) watch(x *Exchange, m *wire.Message) {
	known, limit := e.early.Load(), e.ofSOA.Load()
	if known != nil {
		limit = known.expiration
	}
	if found := signatureBefore(limit, x, m); found != nil {
		e.early.CompareAndSwap(known, found) // if another loop was first, a later reply tries again
	}
}

// signatureBefore returns the zone's first signature in m to expire, if that is before limit.
func signatureBefore(limit uint32, x *Exchange, m *wire.Message) *earlySignature {
	first := limit
	for i := range m.Records {
		r := &m.Records[i]
		if r.Type == wire.TypeRRSIG && wire.SerialAfter(first, r.Expiration()) && r.Target().Equal(x.Pool.options.Zone) {
			first = r.Expiration()
		}
	}
	if limit == 0 || first == limit {
		return nil
	}
	return &earlySignature{name: bytes.Clone(x.Name), qtype: x.Type, expiration: first}
}

// recheckEarlySignature follows each health check, until the signature is renewed.
func (p *Pool) recheckEarlySignature(s *server) {
	e := &s.expiry
	early := e.early.Load()
	if early == nil || e.rechecking {
		return
	}
	if !wire.SerialAfter(e.ofSOA.Load(), early.expiration) {
		e.early.CompareAndSwap(early, nil) // the SOA of a new version has overtaken it
		return
	}
	e.rechecking = true
	x := &Exchange{Pool: p, Name: early.name, Type: early.qtype, DO: true, only: s}
	x.Done = func(reply Reply) {
		e.rechecking = false
		if reply.Err == nil {
			e.early.CompareAndSwap(early, signatureBefore(e.ofSOA.Load(), x, &reply.Parsed.Message))
		}
	}
	p.client.Start(x)
}
