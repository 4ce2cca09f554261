package proxy

import (
	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/cache"
	"viewmerge/internal/serve/config"
	"viewmerge/internal/sys/udp"
	"viewmerge/merge"
)

// lookahead is the memory that lookAhead reuses.
type lookahead struct {
	head   wire.Message
	name   wire.Name
	hashed [batchSize]*denial.Memo
}

// lookAhead has the cache fetch what a batch will need. It returns, for each
// datagram, the hash that was made on the way, or nil.
func (w *worker) lookAhead(set *settings, datagrams []udp.Datagram) []*denial.Memo {
	a := &w.ahead
	hashed := a.hashed[:len(datagrams)]
	clear(hashed)
	if set.cache == nil || len(datagrams) == 1 {
		return hashed
	}
	w.cache.Use(set.cache)
	for i := range datagrams {
		packet := datagrams[i].Data
		if set.ProxyProtocol.From.Contains(datagrams[i].Peer.Addr()) {
			_, packet, _ = parseProxyHeader(packet) // its faults are counted when the query is served
		}
		if _, err := a.head.ParseHead(packet); err != nil || a.head.Question.Name == nil {
			continue
		}
		qtype := a.head.Question.Type
		a.name = wire.AppendLower(a.name[:0], a.head.Question.Name)
		z := set.table.Find(a.name, qtype)
		if z == nil || z.Forward || len(a.name) == len(z.Apex) {
			continue
		}
		var chain *cache.Chain
		if z.Mode == config.Merge || z.Mode == config.Canary {
			chain = z.Views[merge.Secure].Chain
		}
		hashed[i] = w.cache.Expect(chain, z.Apex, a.name, qtype)
	}
	w.cache.Prefetch()
	return hashed
}
