package proxy

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"viewmerge/internal/zone/store"
	"viewmerge/merge"
	"viewmerge/test/dnstest"
)

// TestSimulationOfHistories has a mirror follow primaries that take the same registrations in
// different orders, go down, are restored from backups and load half a file. The proxy restarts at
// any moment, also during a hold. It must only ever serve a whole version that some primary has had.
func TestSimulationOfHistories(t *testing.T) {
	dnstest.Keys(t, dnstest.Name("example."), dnstest.OptOut)
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			inVirtualTime(t, func(v virtual) { newHistories(v, seed).run() })
		})
	}
}

// ledger is what one primary has.
type ledger struct {
	serial int
	names  []string
}

type histories struct {
	*mirrorRig
	random     *rand.Rand
	registered []string
	ledgers    []ledger
	backups    []ledger
	whole      map[string]bool // the text of each version that was not cut off
}

func newHistories(v virtual, seed uint64) *histories {
	h := &histories{random: rand.New(rand.NewPCG(seed, 29)), registered: manyCuts(60), whole: map[string]bool{}}
	var first []*store.Zone
	for range 1 + seed%3 {
		h.ledgers = append(h.ledgers, ledger{1, slices.Clone(h.registered)})
		first = append(first, v.version(1, h.registered...))
	}
	h.backups = slices.Clone(h.ledgers)
	h.whole[dnstest.Text(first[0])] = true
	h.mirrorRig = v.newMirrorRig(setup{top: fmt.Sprintf("state_dir = %q", dnstest.MemoryDir(v.T))}, first...)
	return h
}

func (h *histories) run() {
	for step := range 150 {
		did := h.step(h.random.IntN(len(h.primaries)))
		pass(time.Duration(h.random.IntN(1500)) * time.Millisecond)
		if served := h.served(); !h.whole[served] {
			h.t.Fatalf("after step %d (%s), no primary has had this whole version:\n%s", step, did, served)
		}
	}
	highest := slices.MaxFunc(h.ledgers, func(a, b ledger) int { return a.serial - b.serial }).serial
	for i := range h.primaries {
		h.setDown(i, false)
		h.publish(i, ledger{highest + 100, h.registered})
	}
	pass(time.Minute)
	h.wantCopy("current", uint32(highest+100))
	if served := h.served(); !h.whole[served] {
		h.t.Fatalf("in the end, no primary has had this whole version:\n%s", served)
	}
}

func (h *histories) served() string {
	return dnstest.Text(h.settings.Load().zones[0].Views[merge.Legacy].Copy().State().Zone)
}

func (h *histories) publish(primary int, next ledger) {
	z := h.virtual.version(next.serial, next.names...)
	h.ledgers[primary] = next
	h.whole[dnstest.Text(z)] = true
	h.primaries[primary].Publish(z)
}

// register has a primary take one registration that it lacks, or a new one.
func (h *histories) register(primary int) {
	own := h.ledgers[primary]
	lacking := slices.DeleteFunc(slices.Clone(h.registered), func(name string) bool { return slices.Contains(own.names, name) })
	if h.random.IntN(2+len(lacking)) < 2 {
		lacking = []string{fmt.Sprint("new", len(h.registered))}
		h.registered = append(h.registered, lacking[0])
	}
	h.publish(primary, ledger{own.serial + 1, append(slices.Clone(own.names), lacking[h.random.IntN(len(lacking))])})
}

func (h *histories) step(primary int) (did string) {
	switch dice := h.random.IntN(100); {
	case dice < 60:
		h.register(primary)
		return "a registration"
	case dice < 68:
		h.backups[primary] = h.ledgers[primary]
		return "a backup"
	case dice < 74:
		// No secondary can tell a restore unless it sees the lower serial.
		h.setDown(primary, false)
		pass(tick)
		h.publish(primary, h.backups[primary])
		pass(tick)
		h.restart(func() {
			for range h.random.IntN(8) {
				h.register(primary)
			}
		})
		return "a restore, and a restart"
	case dice < 80:
		own := &h.ledgers[primary]
		own.serial++
		h.primaries[primary].Publish(h.virtual.version(own.serial, own.names[:20]...))
		pass(3 * tick)
		if h.random.IntN(2) == 0 {
			h.restart(func() {})
		}
		pass(tick)
		return "half a file"
	case dice < 90:
		h.setDown(primary, h.random.IntN(3) == 0)
		return "an outage, or its end"
	default:
		h.restart(func() {})
		return "a restart"
	}
}
