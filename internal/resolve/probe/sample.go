package probe

import (
	"math/rand/v2"
	"slices"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// Sample makes questions about up to count names of each sort that z has:
// secure delegations, insecure ones, and its own data. With them go the empty
// non-terminals above, and names beside them that do not exist.
func Sample(z *store.Zone, count int, seed uint64) []wire.Question {
	random := rand.New(rand.NewPCG(seed, 0))
	var secure, insecure, data reservoir
	for p := range z.Walk() {
		switch {
		case p.Insecure():
			insecure.offer(p, count, random)
		case p.Role == store.Cut:
			secure.offer(p, count, random)
		case p.Role == store.Authoritative && !p.AtApex:
			data.offer(p, count, random)
		}
	}
	s := sampler{seen: map[string]bool{}}
	for _, p := range slices.Concat([]store.Placed{{Node: z.Top()}}, data.kept, secure.kept, insecure.kept) {
		s.askAbout(p, z.Apex())
	}
	return s.questions
}

// reservoir keeps an even sample of a stream.
type reservoir struct {
	kept    []store.Placed
	offered int
}

func (r *reservoir) offer(p store.Placed, size int, random *rand.Rand) {
	r.offered++
	if len(r.kept) < size {
		r.kept = append(r.kept, p)
	} else if i := random.IntN(r.offered); i < size {
		r.kept[i] = p
	}
}

type sampler struct {
	questions []wire.Question
	seen      map[string]bool
}

func (s *sampler) ask(name wire.Name, qtype uint16) {
	if id := string(name) + wire.TypeName(qtype); len(name) <= wire.MaxNameSize && !s.seen[id] {
		s.seen[id] = true
		s.questions = append(s.questions, wire.Question{Name: name, Type: qtype})
	}
}

func (s *sampler) askAbout(p store.Placed, apex wire.Name) {
	s.ask(slices.Concat(wire.Name("\x03www"), p.Owner), wire.TypeA)
	if p.Role == store.Cut {
		s.ask(p.Owner, wire.TypeDS)
	} else {
		for _, rtype := range append(p.Types(), wire.TypeTXT) {
			if !store.IsSigningData(rtype, p.Owner.Equal(apex)) {
				s.ask(p.Owner, rtype)
			}
		}
	}
	if len(p.Owner) == len(apex) {
		s.ask(apex, wire.TypeDNSKEY)
		return
	}
	if size := p.Owner[0]; size <= 60 {
		s.ask(slices.Concat(wire.Name{size + 3}, p.Owner[1:1+size], wire.Name("-nx"), p.Owner.Parent()), wire.TypeA)
	}
	for above := p.Owner.Parent(); len(above) > len(apex); above = above.Parent() {
		s.ask(above, wire.TypeA)
	}
}
