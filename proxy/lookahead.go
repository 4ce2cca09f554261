package proxy

import (
	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/serve/cache"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/sys/udp"
	"viewmerge/internal/transport/listen"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
)

// lookahead is the memory that lookAhead reuses.
type lookahead struct {
	head   wire.Message
	name   wire.Name
	hashed [listen.BatchSize]*denial.Memo
	local  store.Lookahead
	memos  [listen.BatchSize]denial.Memo // for secure views in memory; the cache has its own
}

// lookAhead has the zones in memory and the cache fetch what a batch will need. It
// leaves in w.ahead, for each datagram, the hash that was made on the way, or nil.
func (w *worker) lookAhead(set *settings, datagrams []udp.Datagram) {
	a := &w.ahead
	hashed := a.hashed[:len(datagrams)]
	clear(hashed)
	if len(datagrams) == 1 || set.cache == nil && !set.hasLocalViews {
		return
	}
	if set.cache != nil {
		w.cache.Use(set.cache)
	}
	for i := range datagrams {
		packet := datagrams[i].Data
		if set.ProxyProtocol.From.Contains(datagrams[i].Peer.Addr()) {
			_, packet, _ = listen.ParseProxyHeader(packet) // its faults are counted when the query is served
		}
		if _, err := a.head.ParseHead(packet); err != nil || a.head.Question.Name == nil {
			continue
		}
		a.name = wire.AppendLower(a.name[:0], a.head.Question.Name)
		if z := set.table.Find(a.name, a.head.Question.Type); z != nil && !z.Forward && len(a.name) > len(z.Apex) {
			hashed[i] = w.expect(set, z, &a.memos[i])
		}
	}
	a.local.Prefetch()
	if set.cache != nil {
		w.cache.Prefetch()
	}
}

// expect announces the question in w.ahead. It returns the hash that it has made, which may be in memo.
func (w *worker) expect(set *settings, z *route.Zone, memo *denial.Memo) (hashed *denial.Memo) {
	a := &w.ahead
	legacy := z.Views[merge.Legacy].Local(w.Loop.Now)
	if legacy != nil {
		a.local.Expect(legacy, a.name, nil)
	}
	var chain *cache.Chain
	if z.Mode == config.Merge || z.Mode == config.Canary {
		if secure := z.Views[merge.Secure].Local(w.Loop.Now); secure != nil {
			a.local.Expect(secure, a.name, memo)
			hashed = memo
		} else {
			chain = z.Views[merge.Secure].Chain
		}
	}
	if set.cache == nil || legacy != nil && chain == nil {
		return hashed
	}
	if cached := w.cache.Expect(chain, z.Apex, a.name, a.head.Question.Type); cached != nil {
		return cached
	}
	return hashed
}
