package pipeline

import (
	"net/netip"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/store"
)

// evidence is what a pipeline keeps for its keeper.
type evidence struct {
	serialOf func(netip.AddrPort) (serial uint32, answered bool)
	hsmWorks atomic.Bool   // it has passed a check since the last step
	observed time.Duration // the uptime when the keeper last looked

	// The longest TTLs of the latest version, and of any since the keeper last took evidence.
	present, longest ttls
	ttlsAreKnown     bool

	lastBatch   uint32        // the serial of the last version that spread a new key's signatures
	lastBatchAt time.Duration // the uptime then
}

type ttls struct{ keys, signatures uint32 }

func (e *evidence) elapsed(uptime time.Duration) time.Duration {
	since := uptime - e.observed
	e.observed = uptime
	return since
}

func (e *evidence) noteTTLs(z *store.Zone, signatures uint32) {
	dnskey, _ := z.Top().First(wire.TypeDNSKEY)
	e.present = ttls{keys: dnskey.TTL, signatures: max(signatures, z.SOA().TTL)}
	e.longest = ttls{keys: max(e.longest.keys, e.present.keys), signatures: max(e.longest.signatures, e.present.signatures)}
	e.ttlsAreKnown = true
}

// learnTTLs is for a version from an earlier run.
func (e *evidence) learnTTLs(z *store.Zone) {
	if e.ttlsAreKnown {
		return
	}
	var longest uint32
	for r := range z.Records() {
		if r.Type == wire.TypeRRSIG {
			longest = max(longest, r.TTL)
		}
	}
	e.noteTTLs(z, longest)
}

func (e *evidence) forgetEarlierTTLs() { e.longest = e.present }

func (e *evidence) noteSigned(signed *signer.Signed, isBatch bool, uptime time.Duration) {
	e.noteTTLs(signed.Zone, signed.LongestTTL())
	if isBatch {
		e.lastBatch = signed.Zone.Serial()
		e.lastBatchAt = uptime
	}
}

func (p *Pipeline) gatherEvidence() *rollover.Evidence {
	own := &p.evidence
	e := &rollover.Evidence{
		Serial: p.current().Serial(), DNSKEYTTL: own.longest.keys, SignatureTTL: own.longest.signatures, Surveyed: p.phase == following, LastBatch: own.lastBatch,
	}
	if e.Surveyed {
		e.Outdated = p.engine.signed.Outdated()
	}
	for _, entry := range p.applied.Secondaries {
		for _, target := range entry.Notify {
			serial, answered := own.serialOf(target.AddrPort)
			e.Secondaries = append(e.Secondaries, rollover.Secondary{Address: target.String(), Answered: answered, Serial: serial})
		}
	}
	for i, server := range p.applied.ParentServers {
		said := rollover.ParentServer{Address: server.String()}
		if p.parent.hasAnswers(p.applied) {
			said.Answered = p.parent.answers[i].Err == nil
			said.DS = p.parent.answers[i].DS
		}
		e.Parents = append(e.Parents, said)
	}
	return e
}

// dueCatchup spreads a new key's signatures over the zone's longest TTL, and has no batch
// follow one that a secondary has yet to take.
func (p *Pipeline) dueCatchup() int {
	if p.phase != following || p.engine.signed.Outdated() == 0 {
		return 0
	}
	size, batches := p.engine.signed.CatchupBatch()
	pause := min(time.Duration(p.evidence.present.signatures)*time.Second, p.applied.Refresh.Duration) / time.Duration(batches)
	if p.clock.uptime-p.evidence.lastBatchAt < pause || !p.gatherEvidence().HasTakenLastBatch() {
		return 0
	}
	return size
}
