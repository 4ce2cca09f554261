package rollover

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// named are the tests' keys. A name with K is a KSK's. Those with an a are of another algorithm.
var named = func() map[string]*dnssec.Key {
	keys := map[string]*dnssec.Key{}
	for _, name := range []string{"K1", "K2", "Z1", "Z2", "Ka", "Za", "Zb"} {
		algorithm := dns.ECDSAP256SHA256
		if name[1] >= 'a' {
			algorithm = dns.ED25519
		}
		keys[name] = dnssec.ParseKey(&wire.Record{Owner: wire.Name{0}, Type: wire.TypeDNSKEY, Data: append([]byte{1, 0, 3, algorithm}, name...)})
	}
	return keys
}()

var traces = map[string]Trace{
	"none":   {Settled: true},
	"coming": {On: true},
	"there":  {On: true, Settled: true},
	"going":  {},
}

// parse reads keys such as "K1 there none wanted ds, Z1 there there": the name, where
// its DNSKEY is, where its signatures over the data are, and any marks.
func parse(t *testing.T, text string) *State {
	t.Helper()
	s := new(State)
	for part := range strings.SplitSeq(text, ", ") {
		words := strings.Fields(part)
		k := newKey(named[words[0]], words[0][0] == 'K')
		k.DNSKEY = traces[words[1]]
		k.Signatures = traces[words[2]]
		k.Wanted = slices.Contains(words, "wanted")
		k.Compromised = slices.Contains(words, "compromised")
		if slices.Contains(words, "ds") {
			k.Entry = true
			k.Announced = now
		}
		s.Keys = append(s.Keys, k)
	}
	if got := describe(s); got != text {
		t.Fatalf("the case %q is read as %q", text, got)
	}
	return s
}

func describe(s *State) string {
	var parts []string
	for _, k := range s.Keys {
		text := fmt.Sprintf("%s %s %s", k.Public.Material(), stage(k.DNSKEY), stage(k.Signatures))
		if k.Wanted {
			text += " wanted"
		}
		if k.Compromised {
			text += " compromised"
		}
		if k.IsAnnounced() {
			text += " ds"
		}
		parts = append(parts, text)
	}
	return strings.Join(parts, ", ")
}

func stage(t Trace) string {
	for name, other := range traces {
		if t.On == other.On && t.Settled == other.Settled {
			return name
		}
	}
	panic("traces lacks a stage")
}
