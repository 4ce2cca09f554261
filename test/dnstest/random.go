package dnstest

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"viewmerge/internal/dns/wire"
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
