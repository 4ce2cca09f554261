package pipeline

import (
	"net/netip"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/rollover"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/zone/store"
)

// rolling is what the zone keeps for its keeper's evidence.
type rolling struct {
	serialOf func(netip.AddrPort) (serial uint32, answered bool)
	observed time.Duration // the uptime at the last evidence

	// The longest TTLs of the published version, and of any since the last evidence.
	present, longest ttls
	ttlsAreKnown     bool

	lastBatch   uint32        // the serial of the last version that spread a new key's signatures
	lastBatchAt time.Duration // the uptime then
}

type ttls struct{ keys, signatures uint32 }

func (r *rolling) noteTTLs(z *store.Zone, signatures uint32) {
	dnskey, _ := z.Top().First(wire.TypeDNSKEY)
	r.present = ttls{keys: dnskey.TTL, signatures: max(signatures, z.SOA().TTL)}
	r.longest = ttls{keys: max(r.longest.keys, r.present.keys), signatures: max(r.longest.signatures, r.present.signatures)}
	r.ttlsAreKnown = true
}

func longestSignatureTTL(z *store.Zone) (ttl uint32) {
	for r := range z.Records() {
		if r.Type == wire.TypeRRSIG {
			ttl = max(ttl, r.TTL)
		}
	}
	return ttl
}

func (z *Zone) noteSigned(p *proposal, signed *signer.Signed) {
	z.noteTTLs(signed.Zone, signed.LongestTTL())
	if p.catchup > 0 || p.kind == status.HoldKeys || z.signed == nil {
		z.lastBatch = signed.Zone.Serial()
		z.lastBatchAt = z.uptime
	}
}

func (z *Zone) evidence() *rollover.Evidence {
	e := &rollover.Evidence{
		Serial: z.current().Serial(), DNSKEYTTL: z.longest.keys, SignatureTTL: z.longest.signatures, Surveyed: z.signed != nil, LastBatch: z.lastBatch,
	}
	if e.Surveyed {
		e.Outdated = z.signed.Outdated()
	}
	for _, entry := range z.applied.Secondaries {
		for _, target := range entry.Notify {
			serial, answered := z.serialOf(target.AddrPort)
			e.Secondaries = append(e.Secondaries, rollover.Secondary{Address: target.String(), Answered: answered, Serial: serial})
		}
	}
	for i, server := range z.applied.ParentServers {
		said := rollover.ParentServer{Address: server.String()}
		if !z.awaitsParent() {
			said.Answered = z.parent.answers[i].Err == nil
			said.DS = z.parent.answers[i].DS
		}
		e.Parents = append(e.Parents, said)
	}
	return e
}

// dueCatchup spreads a new key's signatures over the zone's longest TTL, and has no batch
// follow one that a secondary has yet to take.
func (z *Zone) dueCatchup() int {
	if z.signed == nil || z.signed.Outdated() == 0 {
		return 0
	}
	size, batches := z.signed.CatchupBatch()
	pause := min(time.Duration(z.present.signatures)*time.Second, z.applied.Refresh.Duration) / time.Duration(batches)
	if z.uptime-z.lastBatchAt < pause || !z.evidence().HasTakenLastBatch() {
		return 0
	}
	return size
}
