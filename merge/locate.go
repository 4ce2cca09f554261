package merge

import (
	"viewmerge/internal/dns/hosting"
	"viewmerge/internal/dns/wire"
)

// maxLocateQueries bounds the search for the zone that holds a name.
const maxLocateQueries = 8

// location says which zone of a view's server holds a name.
type location uint8

const (
	unknownPlace location = iota
	inThisZone
	inChildZone // one that the same server hosts
	belowCut    // m.located is the referral
)

type locating struct {
	name     wire.Name // whose zone is sought
	asked    wire.Name // name, or later one of its ancestors
	encloser wire.Name // of the wildcard that covers name, if one does
	queries  int
	then     func(*Merger, location)
}

// locate finds the zone that holds name by asking a view for its SOA, and tells then.
func (m *Merger) locate(view View, name, encloser wire.Name, then func(*Merger, location)) {
	if name.Equal(m.apex) {
		then(m, inThisZone)
		return
	}
	m.locating = locating{name: name, asked: name, encloser: encloser, then: then}
	m.ask(view, name, wire.TypeSOA, &m.located, (*Merger).onLocateReply)
}

func (m *Merger) onLocateReply() {
	l, r := &m.locating, &m.located
	l.queries++
	aliased := wire.Find(r.Section(wire.Answer), l.asked, wire.TypeCNAME) != nil
	first := l.queries == 1
	switch {
	case r.kind == wire.Unusable:
		l.then(m, unknownPlace)
	case r.kind == wire.Referral:
		l.then(m, belowCut)
	case hosting.ChildApex(r.Records, m.apex, l.asked) != nil:
		l.then(m, inChildZone)
	case first && aliased && l.encloser != nil:
		m.locateBelow(l.encloser)
	case first && aliased:
		m.locateBelow(m.apex)
	case first, r.kind == wire.NameError, aliased && l.encloser != nil:
		l.then(m, inThisZone)
	default:
		m.locateBelow(l.asked)
	}
}

// locateBelow goes on from the top down: an alias hides the SOA of its zone,
// but no apex is an alias.
func (m *Merger) locateBelow(ancestor wire.Name) {
	l := &m.locating
	l.asked = l.name.Toward(ancestor)
	switch {
	case len(l.asked) == len(l.name):
		l.then(m, inThisZone)
	case l.queries == maxLocateQueries:
		l.then(m, unknownPlace)
	default:
		m.ask(m.request.View, l.asked, wire.TypeSOA, &m.located, (*Merger).onLocateReply)
	}
}
