package dnstest

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// Difference lists the records that only one of two zones has, each SOA first. It
// compares them all, and so owes nothing to the store's own changes.
func Difference(from, to *store.Zone) (removed, added []wire.Record) {
	onlyIn := func(own, other *store.Zone) []wire.Record {
		theirs := map[string]bool{}
		for r := range other.RecordsAsGiven() {
			theirs[string(r.Append(nil))] = true
		}
		records := []wire.Record{own.SOA()}
		for r := range own.RecordsAsGiven() {
			if r.Type != wire.TypeSOA && !theirs[string(r.Append(nil))] {
				records = append(records, r)
			}
		}
		return records
	}
	return onlyIn(from, to), onlyIn(to, from)
}

// AXFR lists the records of a zone's transfer.
func AXFR(z *store.Zone) []wire.Record { return append(slices.Collect(z.Records()), z.SOA()) }

// IXFR lists the records of a transfer from the first version, through the others, to the last.
func IXFR(versions ...*store.Zone) []wire.Record {
	last := versions[len(versions)-1].SOA()
	records := []wire.Record{last}
	for i := 1; i < len(versions); i++ {
		removed, added := Difference(versions[i-1], versions[i])
		records = slices.Concat(records, removed, added)
	}
	if len(versions) > 1 {
		records = append(records, last)
	}
	return records
}

// TransferMessages packs records as the reply to the query with this ID.
func TransferMessages(id uint16, records []wire.Record, perMessage int) (messages [][]byte) {
	for part := range slices.Chunk(records, perMessage) {
		packet := make([]byte, wire.HeaderSize)
		binary.BigEndian.PutUint32(packet, uint32(id)<<16|uint32(wire.FlagQR|wire.FlagAA))
		for i := range part {
			packet = wire.AppendRecord(packet, wire.Answer, &part[i])
		}
		messages = append(messages, packet)
	}
	return messages
}

// Primary is a Server that keeps the versions of one zone, and serves AXFR and IXFR.
type Primary struct {
	*Server
	// PerMessage is how many records a message has. Set it before any transfer.
	PerMessage int

	mu        sync.Mutex
	versions  []*store.Zone
	spoil     Spoiler
	transfers []string
}

// Spoiler changes the records of a transfer. If it leaves some out, the connection is closed.
type Spoiler func(qtype uint16, records []wire.Record) []wire.Record

// AsPrimary has server serve z and its transfers.
func AsPrimary(server *Server, z *store.Zone) *Primary {
	p := &Primary{Server: server, PerMessage: 200}
	p.Publish(z)
	p.Resume()
	return p
}

// Resume undoes Behave.
func (p *Primary) Resume() {
	p.Behave(func(x *Exchange) {
		if qtype := x.Query.Question[0].Qtype; qtype == dns.TypeAXFR || qtype == dns.TypeIXFR {
			p.transfer(x, qtype)
		} else {
			x.Send(x.Reply)
		}
	})
}

// Publish serves z. As a journal would, it forgets the versions that z does not come after.
func (p *Primary) Publish(z *store.Zone) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.versions = slices.DeleteFunc(p.versions, func(v *store.Zone) bool { return !wire.SerialAfter(z.Serial(), v.Serial()) })
	p.versions = append(p.versions, z)
	p.Load(z)
}

// Spoil has spoil change each transfer from now on; nil ends that.
func (p *Primary) Spoil(spoil Spoiler) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.spoil = spoil
}

// Transfers returns the types of the transfers since the last call, such as "[IXFR AXFR]".
func (p *Primary) Transfers() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	seen := p.transfers
	p.transfers = nil
	return fmt.Sprint(seen)
}

func (p *Primary) transfer(x *Exchange, qtype uint16) {
	p.mu.Lock()
	versions, spoil := slices.Clone(p.versions), p.spoil
	p.transfers = append(p.transfers, wire.TypeName(qtype))
	p.mu.Unlock()

	records := AXFR(versions[len(versions)-1])
	if qtype == dns.TypeIXFR {
		theirs := Pack(x.Query.Ns[0])
		if from := slices.IndexFunc(versions, func(v *store.Zone) bool { return v.Serial() == theirs.Serial() }); from >= 0 {
			records = IXFR(versions[from:]...)
		}
	}
	whole := len(records)
	if spoil != nil {
		records = spoil(qtype, records)
	}
	for _, message := range TransferMessages(x.Query.Id, records, p.PerMessage) {
		x.Write(message)
	}
	if len(records) < whole {
		x.Write(nil)
	}
}
