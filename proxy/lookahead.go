package proxy

import (
	"viewmerge/internal/denial"
	"viewmerge/internal/udp"
	"viewmerge/internal/wire"
	"viewmerge/merge"
)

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
	if clear(hashed); set.cache == nil || len(datagrams) == 1 {
		return hashed
	}
	w.cache.Use(set.cache)
	for i := range datagrams {
		if _, err := a.head.ParseHead(datagrams[i].Data); err != nil || a.head.Question.Name == nil {
			continue
		}
		qtype := a.head.Question.Type
		a.name = wire.AppendLower(a.name[:0], a.head.Question.Name)
		if z := set.table.Find(a.name, qtype); z != nil && z.Views[merge.Secure] != nil && len(a.name) > len(z.Apex) {
			hashed[i] = w.cache.Expect(z.Views[merge.Secure].Chain, z.Apex, a.name, qtype)
		}
	}
	w.cache.Prefetch()
	return hashed
}
