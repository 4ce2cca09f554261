package store

import (
	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/prefetch"
)

// How many lines of memory a usual node takes.
const delegationLines, linkLines = 3, 5

// Lookahead fetches what a whole batch of questions will need. Each answer waits for main
// memory several times; done one step at a time for all of them, the waits overlap. None
// of this changes an answer. The zero value is ready.
type Lookahead struct {
	forecasts []forecast
	lines     []uintptr // for the next step
}

// forecast is for the name right below the apex, which settles most questions.
type forecast struct {
	zone     *Zone
	nameHash uint64
	nameSize int
	link     position // if hashed is set
	hashed   bool
}

// Expect announces a question about name, which lies below the apex and is in lower case.
// If a proof will be needed, hashed is the memo that will go into the Question; else nil.
func (l *Lookahead) Expect(z *Zone, name wire.Name, hashed *denial.Memo) {
	top := name.Toward(z.apex)
	f := forecast{zone: z, nameHash: hashName(top), nameSize: len(top), hashed: hashed != nil && len(z.nsec3.entries) > 0}
	l.lines = append(l.lines, z.index.line(f.nameHash))
	if f.hashed {
		f.link.key = keyOfHash(hashed.Hash(z.params, top))
		l.lines = append(l.lines, prefetch.Address(&z.nsec3.starts[z.nsec3.part(f.link.key)]))
	}
	l.forecasts = append(l.forecasts, f)
}

// Prefetch ends the announcements of a batch.
func (l *Lookahead) Prefetch() {
	l.fetchLines()
	for i := range l.forecasts {
		f := &l.forecasts[i]
		for at := range f.zone.index.candidates(f.nameHash, f.nameSize) {
			l.addNode(f.zone.index.arena, at, delegationLines)
		}
		if chain := &f.zone.nsec3; f.hashed {
			before := prefetch.Address(&chain.entries[max(1, chain.starts[chain.part(f.link.key)])-1])
			l.lines = append(l.lines, before, before+prefetch.LineSize)
		}
	}
	l.fetchLines()
	for i := range l.forecasts {
		if f := &l.forecasts[i]; f.hashed {
			chain := &f.zone.nsec3
			count, _ := chain.search(&f.link)
			l.addNode(chain.arena, chain.entries[max(1, count)-1].ref, linkLines)
		}
	}
	l.fetchLines()
	clear(l.forecasts) // so that no old version is kept alive
	l.forecasts = l.forecasts[:0]
}

func (l *Lookahead) addNode(a *arena, at ref, lines int) {
	first := a.line(at)
	for i := range uintptr(lines) {
		l.lines = append(l.lines, first+i*prefetch.LineSize)
	}
}

func (l *Lookahead) fetchLines() {
	prefetch.Lines(l.lines)
	l.lines = l.lines[:0]
}
