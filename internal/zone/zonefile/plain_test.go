package zonefile

import (
	"strings"
	"testing"

	"viewmerge/internal/dns/wire"
)

func newReader(visit func(wire.Record) error) *reader {
	return &reader{visit: visit, buf: make([]byte, 4096), scope: scope{origin: wire.Name("\x07example\x00"), owner: wire.Name("\x04last\x00"), ttl: 7}}
}

// FuzzPlainLine holds that miekg/dns reads alike every line that the short cut takes.
func FuzzPlainLine(f *testing.F) {
	for _, line := range []string{"a NS b", "A.example.\t60\tin\tns\tns1.B.net. ", " 0 NS *.b", "in in ns ns", "1 2 NS 3", "a A 192.0.2.1", strings.Repeat("a", 63) + " NS b."} {
		if _, ok := newReader(nil).parsePlain([]byte(line)); !ok {
			f.Errorf("%q is not taken", line)
		}
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		got, ok := newReader(nil).parsePlain([]byte(line))
		if !ok {
			return
		}
		library := newReader(func(want wire.Record) error {
			if got.String() != want.String() {
				t.Errorf("got %s, want %s", got.String(), want.String())
			}
			return nil
		})
		library.entry = []byte(line + "\n")
		if err := library.parseEntry(""); err != nil {
			t.Error(err)
		}
	})
}
