package proxy

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/control"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/store"
	"viewmerge/merge"
	"viewmerge/test/dnstest"
)

// The keys that list the servers of a mirror.
var mirrored, withServers = []string{"primaries"}, []string{"primaries", "servers"}

// tick is long enough for a check and its transfer.
const tick = 1100 * time.Millisecond

func cutOff(_ uint16, records []wire.Record) []wire.Record { return records[:len(records)/2] }

func skipsASerial(qtype uint16, records []wire.Record) []wire.Record {
	if qtype == dns.TypeIXFR && len(records) > 1 && records[1].Type == dns.TypeSOA {
		records[1] = records[1].WithSerial(records[1].Serial() + 1)
	}
	return records
}

func deletesTheUnknown(qtype uint16, records []wire.Record) []wire.Record {
	if qtype == dns.TypeIXFR && len(records) > 1 && records[1].Type == dns.TypeSOA {
		return slices.Insert(records, 2, wire.Record{Owner: dnstest.Name("unknown.example."), Type: dns.TypeTXT, Data: []byte{0}})
	}
	return records
}

func onlyIXFR(spoil dnstest.Spoiler) dnstest.Spoiler {
	return func(qtype uint16, records []wire.Record) []wire.Record {
		if qtype == dns.TypeIXFR {
			return spoil(qtype, records)
		}
		return records
	}
}

// mirrorRig is a proxy whose legacy view is a mirror, in virtual time.
type mirrorRig struct {
	*rig
	virtual   virtual
	primaries []*dnstest.Primary
	setup     setup
}

// version is the registry with more delegations, and an EXPIRE of ten minutes.
func (v virtual) version(serial int, cuts ...string) *store.Zone {
	text := strings.Replace(dnstest.WithSerial(dnstest.Registry, fmt.Sprint(serial)), "604800", "600", 1)
	for _, cut := range cuts {
		text += cut + " NS ns.example.net.\n"
	}
	return dnstest.Zone(v.T, text)
}

// newMirrorRig starts a primary for each version.
func (v virtual) newMirrorRig(s setup, versions ...*store.Zone) *mirrorRig {
	v.Helper()
	secure, _ := dnstest.Views(v.T, dnstest.Registry, dnstest.OptOut)
	r := &mirrorRig{rig: &rig{t: v.T, secure: v.pool(secure), legacy: v.pool(versions...)}, virtual: v, setup: s}
	for i, z := range versions {
		r.primaries = append(r.primaries, dnstest.AsPrimary(r.legacy[i], z))
	}
	if s.lists[merge.Legacy] == nil {
		r.setup.lists[merge.Legacy] = mirrored
	}
	v.start(r.rig, r.config(r.setup))
	return r
}

// restart runs between while no proxy does.
func (r *mirrorRig) restart(between func()) {
	r.t.Helper()
	dnstest.Check(r.t, r.Shutdown(context.Background()))
	between()
	r.rig = &rig{t: r.t, secure: r.secure, legacy: r.legacy}
	r.virtual.start(r.rig, r.config(r.setup))
}

func (r *mirrorRig) reloadKeys(legacyKeys string) {
	r.t.Helper()
	r.setup.after = legacyKeys
	dnstest.Check(r.t, r.reloadWith(r.setup))
}

func (r *mirrorRig) setDown(primary int, down bool) {
	r.virtual.Refuse(r.legacy[primary].Address, down)
}

func (r *rig) mirror() status.Mirror {
	mirrors := r.zoneStatus().Mirrors
	return mirrors[len(mirrors)-1]
}

func (r *rig) wantCopy(state string, serial uint32, problem ...string) {
	r.t.Helper()
	m := r.mirror()
	if m.State != state || m.Serial != serial {
		r.t.Fatalf("want %s with serial %d, got:\n%s", state, serial, strings.Join(m.Lines(time.Now()), "\n"))
	}
	dnstest.WantText(r.t, m.Problem, problem...)
}

func (r *mirrorRig) wantTransfers(primary int, want string) {
	r.t.Helper()
	if got := r.primaries[primary].Transfers(); got != want {
		r.t.Fatalf("primary %d has served %s, want %s", primary, got, want)
	}
}

func (r *rig) wantRcode(name string, rcode int) {
	r.t.Helper()
	dnstest.WantRcode(r.t, r.ask(name, dns.TypeA), rcode)
}

func manyCuts(count int) (cuts []string) {
	for n := range count {
		cuts = append(cuts, fmt.Sprint("d", n))
	}
	return cuts
}

// held asks what viewmerge approve would.
func (r *rig) held() []control.Held {
	return control.Answer(context.Background(), r.holders(), control.Request{}).Held
}

func (r *rig) approve() {
	r.t.Helper()
	held := r.held()
	if len(held) != 1 {
		r.t.Fatalf("got %d held versions, want 1", len(held))
	}
	answer := control.Answer(context.Background(), r.holders(), control.Request{ID: held[0].ID})
	dnstest.Check(r.t, answer.Err())
}
