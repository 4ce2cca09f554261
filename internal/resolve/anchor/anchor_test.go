package anchor

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

func load(t *testing.T, files ...string) (*Set, error) {
	t.Helper()
	var source Source
	for _, text := range files {
		source.Files = append(source.Files, dnstest.File(t, text))
	}
	return source.Load()
}

func keyLine(t *testing.T, zone string) string {
	t.Helper()
	key := dnstest.Keys(t, dnstest.Name(zone), dnstest.OptOut)[0].Record(0)
	return key.Brief()
}

func TestFilesAsTheyAreShipped(t *testing.T) {
	key := keyLine(t, ".")
	revoked := strings.Replace(key, " 257 ", " 385 ", 1)
	for name, c := range map[string]struct {
		files []string
		want  string
	}{
		"Debian's root.key":           {[]string{". IN " + key + " ; keytag 1\n. IN " + keyLine(t, "example.") + " ; keytag 2\n"}, ". 2"},
		"Unbound's own":               {[]string{"; autotrust trust anchor file\n;;id: . 1\n.\t86400\tIN\t" + key + " ;{id = 1 (ksk)} ;;state=2 [  VALID  ]\n. " + revoked}, ". 1"},
		"a DS, from Windows":          {[]string{"\ufeffEXAMPLE. IN DS " + dnstest.DS + "\r\n"}, "example. 1"},
		"several zones":               {[]string{"a.example DS " + dnstest.DS + "\n. " + key, "a.example. " + key}, ". 1 a.example. 2"},
		"a whole signed zone":         {[]string{dnstest.Text(dnstest.Whole(t, dnstest.Registry, dnstest.OptIn))}, "example. 1"},
		"what dig has printed":        {[]string{"a. DS " + dnstest.DS + "\n. SOA a. b. 1 1 1 1 1\nb. DS " + dnstest.DS}, "a. 1 b. 1"},
		"a zone and a stranger":       {[]string{dnstest.Text(dnstest.Whole(t, dnstest.Registry, dnstest.OptOut)) + "net. DS " + dnstest.DS}, "example. 1 net. 1"},
		"a DS, then a zone above":     {[]string{"a.example. DS " + dnstest.DS + "\n" + dnstest.Registry + "@ " + key}, "example. 1 a.example. 1"},
		"dig's SOA and NS, then a DS": {[]string{dnstest.Head + "a DS " + dnstest.DS}, "a.example. 1"},
		"a sorted zone":               {[]string{"a.example. DS " + dnstest.DS + "\na.example. NS a.\nexample. " + key + "\n" + dnstest.Head}, "example. 1"},
		"a parent, then its child":    {[]string{dnstest.Registry + "@ " + key + "\n" + dnstest.Apex("signed.example.") + "@ " + key}, "example. 1 signed.example. 1"},
		"two zones":                   {[]string{dnstest.Registry + "@ " + key + "\n" + dnstest.Apex("net.") + "@ " + key + "\na NS a.\na DS " + dnstest.DS}, "example. 1 net. 1"},
		"one that is unknown":         {[]string{". DS 1 200 200 00\n. DS " + dnstest.DS}, ". 1"},
	} {
		set, err := load(t, c.files...)
		dnstest.Check(t, err)
		var found []string
		for _, point := range set.Anchors() {
			found = append(found, fmt.Sprint(point.Name, len(point.Records)))
		}
		if got := strings.Join(found, " "); got != c.want {
			t.Errorf("%s gives %q, want %q", name, got, c.want)
		}
	}
}

func TestAFileThatWouldTurnValidationOffIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"":                       "no DS or DNSKEY record",
		". NS ns.":               "no DS or DNSKEY record",
		dnstest.Registry:         "no DS or DNSKEY record",
		". DS 1 13 2 00":         "copy it again",
		". DS 1 200 200 00":      "supported algorithm",
		". DS 1 13 200 00":       "supported digest",
		". DNSKEY 257 3 13 AAAA": "well formed",
		". " + strings.Replace(keyLine(t, "."), " 257 ", " 385 ", 1): "not revoked",
		strings.Repeat(". DS "+dnstest.DS+"\n", maxRecords+1):        "over 4096 anchors",
	} {
		_, err := load(t, text)
		dnstest.WantError(t, err, "file", want)
	}
}

func TestTheAnchorsOfOneZone(t *testing.T) {
	signed := dnstest.Text(dnstest.Whole(t, dnstest.Registry, dnstest.OptOut))
	lines := slices.Collect(strings.Lines(signed))
	slices.Reverse(lines)
	child := "a.example. DS " + dnstest.DS + "\n"
	for name, c := range map[string]struct {
		text string
		want uint16
	}{
		"a DS, from Windows":          {"\ufeffExample. DS " + dnstest.DS + "\r\n", wire.TypeDS},
		"a DS after a negative reply": {". SOA a. b. 1 1 1 1 1\nexample. DS " + dnstest.DS, wire.TypeDS},
		"a whole signed zone":         {signed, wire.TypeDNSKEY},
		"the same, backwards":         {strings.Join(lines, ""), wire.TypeDNSKEY},
		"more children than anchors":  {signed + strings.Repeat(child+"a.example. NS a.\n", maxRecords+1), wire.TypeDNSKEY},
		"the apex's records last":     {"example. SOA a. b. 1 1 1 1 1\na.example. NS a.\n" + strings.Repeat(child, maxRecords+1) + signed, wire.TypeDNSKEY},
		"a child's malformed DS":      {"example. " + keyLine(t, "example.") + "\na.example. DS 1 13 2 00", wire.TypeDNSKEY},
		"part of a signed zone":       {child + "example. " + keyLine(t, "example."), wire.TypeDNSKEY},
	} {
		got, err := ReadZone(dnstest.File(t, c.text))
		if err != nil || len(got) != 1 || got[0].Type != c.want || !got[0].Owner.Equal(dnstest.Name("example.")) {
			t.Errorf("%s: got %v and error %v, want one %s of example.", name, got, err, wire.TypeName(c.want))
		}
	}
	for text, want := range map[string]string{
		"a. DS " + dnstest.DS + "\nb. DS " + dnstest.DS: "one zone",
		"example. DS " + dnstest.DS + "\n" + child:      "one zone",
		"example. DS 1 13 2 00":                         "copy it again",
		signed + "net. DS " + dnstest.DS:                "one zone",
		strings.Repeat(child, maxRecords+1):             "over 4096 anchors",
	} {
		_, err := ReadZone(dnstest.File(t, text))
		dnstest.WantError(t, err, "file", want)
	}
}

func TestAnExceptionOverridesAnAnchorUntilItEnds(t *testing.T) {
	now, name := time.Now(), dnstest.Name("example.")
	source := Source{Files: []string{dnstest.File(t, "example. DS "+dnstest.DS)}, Insecure: []Exception{{Name: name, Until: now.Add(time.Hour)}}}
	set := dnstest.Must(source.Load())
	below := dnstest.Name("www.example.")
	if set.Closest(below, now).Records != nil || set.Closest(below, now.Add(time.Hour)).Records == nil || set.Closest(dnstest.Name("net."), now) != nil {
		t.Error("the wrong point decides")
	}
}

func TestAFileIsReadOnlyOnceItStandsStill(t *testing.T) {
	const first, second = "a. DS " + dnstest.DS + "\n", "b. DS " + dnstest.DS + "\n"
	source := Source{Files: []string{dnstest.File(t, first+second)}}
	watcher, _, err := source.Watch()
	dnstest.Check(t, err)
	now := time.Now()
	var zones []int
	look := func() {
		now = now.Add(500 * time.Millisecond)
		watcher.Look(now, func(set *Set, err error) {
			dnstest.Check(t, err)
			zones = append(zones, len(set.Anchors()))
		})
	}
	look()
	dnstest.Write(t, source.Files[0], first)
	look()
	dnstest.Write(t, source.Files[0], first+second+"c. DS "+dnstest.DS)
	for range 3 {
		look()
	}
	if !slices.Equal(zones, []int{3}) {
		t.Errorf("sets with %v zones were adopted", zones)
	}
}
