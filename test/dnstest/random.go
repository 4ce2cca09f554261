package dnstest

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// Few labels, so that names often collide, nest and cover one another.
var labels = []string{"a", "b", "c", "Ns", `x\046y`, `\000`, "a-long-label-that-fills-a-sort-key"}

func randomName(random *rand.Rand, origin string, maxLabels int) string {
	var name strings.Builder
	for range 1 + random.IntN(maxLabels) {
		name.WriteString(labels[random.IntN(len(labels))] + ".")
	}
	return name.String() + strings.TrimPrefix(origin, ".")
}

// RandomZone makes a zone with delegations of both kinds, glue, wildcards,
// aliases and empty non-terminals.
func RandomZone(random *rand.Rand, origin string, serial int) string {
	var text strings.Builder
	fmt.Fprintf(&text, "$TTL 300\n%s SOA ns.invalid. admin.invalid. %d 1 1 1 60\n%[1]s NS %[3]s\n", origin, serial, randomName(random, origin, 2))
	var owners []string
	for range 4 + random.IntN(24) {
		owner, target := randomName(random, origin, 3), randomName(random, origin, 3)
		kind := random.IntN(12)
		if kind >= 10 {
			_, parent, _ := strings.Cut(owner, ".")
			owner = "*." + parent
		}
		if slices.Contains(owners, owner) {
			continue
		}
		owners = append(owners, owner)
		switch kind {
		case 0, 1, 2, 3:
			fmt.Fprintf(&text, "%s NS %s\n", owner, target)
		case 4:
			fmt.Fprintf(&text, "%s NS %s\n%[1]s DS %[3]s\n", owner, target, DS)
		case 5, 6, 10:
			fmt.Fprintf(&text, "%s A 192.0.2.%d\n", owner, random.IntN(256))
		case 7:
			fmt.Fprintf(&text, "%s DNAME %s\n", owner, target)
		default:
			fmt.Fprintf(&text, "%s CNAME %s\n", owner, target)
		}
	}
	return text.String()
}

// RandomQuestion asks about a name that RandomZone may have made, or one below it.
func RandomQuestion(random *rand.Rand, origin string) (name string, qtype uint16) {
	types := []uint16{wire.TypeA, wire.TypeA, wire.TypeNS, wire.TypeDS, wire.TypeDS, wire.TypeTXT, wire.TypeCNAME, wire.TypeSOA}
	return randomName(random, origin, 4), types[random.IntN(len(types))]
}

// RandomChange returns the version after z, with the next serial. It loses a few records,
// and gains a few from another random zone.
func RandomChange(t testing.TB, random *rand.Rand, z *store.Zone) *store.Zone {
	t.Helper()
	notAtApex := func(z *store.Zone) []wire.Record {
		return slices.DeleteFunc(slices.Collect(z.Records()), func(r wire.Record) bool { return r.Owner.Equal(z.Apex()) })
	}
	for {
		editor, soa := z.Edit(), z.SOA()
		editor.ClearSet(z.Apex(), wire.TypeSOA)
		Check(t, editor.Add(soa.WithSerial(z.Serial()+1)))
		own, other := notAtApex(z), Zone(t, RandomZone(random, z.Apex().String(), 1))
		apexNS, _ := other.Top().First(wire.TypeNS)
		offered := append(notAtApex(other), apexNS)
		for range 1 + random.IntN(3) {
			if len(own) == 0 || random.IntN(5) < 2 {
				Check(t, editor.Add(offered[random.IntN(len(offered))]))
			} else {
				Check(t, changeAt(editor, random, own[random.IntN(len(own))], own[random.IntN(len(own))].Owner))
			}
		}
		if change, err := editor.Finish(); err == nil { // else it has put data beside a CNAME
			return change.To
		}
	}
}

// changeAt does something at the owner of r, mostly what makes a secure view keep or drop a delegation.
func changeAt(editor *store.Editor, random *rand.Rand, r wire.Record, host wire.Name) error {
	switch random.IntN(8) {
	case 0:
		r.Type, r.Data = wire.TypeDS, append([]byte{0, 1, 13, 2}, make([]byte, 32-random.IntN(5)/4)...) // at times malformed
	case 1, 2:
		r.Type, r.Data = wire.TypeNS, host
	case 3:
		r.Type, r.Data = wire.TypeA, []byte{192, 0, 2, 1}
	case 4:
		r.TTL = uint32(100 + random.IntN(400))
	default:
		editor.ClearSet(r.Owner, r.Type)
		return nil
	}
	return editor.Add(r)
}
