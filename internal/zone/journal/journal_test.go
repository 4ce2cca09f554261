package journal_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

var apex = dnstest.Name("example.")

// diary writes versions of a zone, and remembers them.
type diary struct {
	*journal.Writer
	t        *testing.T
	path     string
	versions []*store.Zone
}

func open(t *testing.T, path string) (*diary, journal.Copy) {
	w, stored := journal.Open(path, apex, slog.New(slog.DiscardHandler))
	d := &diary{Writer: w, t: t, path: path}
	if stored.Zone != nil {
		d.versions = append(d.versions, stored.Zone)
	}
	return d, stored
}

func begin(t *testing.T, path string) *diary {
	d, _ := open(t, path)
	d.versions = []*store.Zone{dnstest.Zone(t, dnstest.Head+"mixed 5 TXT a\nmixed 7 TXT b\n")}
	d.Replace(journal.Copy{Zone: d.latest(), Confirmed: time.Now(), Notes: json.RawMessage("1")})
	return d
}

func (d *diary) latest() *store.Zone { return d.versions[len(d.versions)-1] }

// change raises the serial, and adds a record with this much data.
func (d *diary) change(size int) {
	z := d.latest()
	soa, editor := z.SOA(), z.Edit()
	dnstest.Check(d.t, editor.Remove(soa))
	dnstest.Check(d.t, editor.Add(soa.WithSerial(z.Serial()+1)))
	dnstest.Check(d.t, editor.Add(wire.Record{Owner: dnstest.Name(fmt.Sprintf("n%d.example.", z.Serial())), Type: 65280, Data: make([]byte, size)}))
	change := dnstest.Must(editor.Finish())
	d.Append(change, json.RawMessage(fmt.Sprint(change.To.Serial())))
	d.versions = append(d.versions, change.To)
}

func same(a, b *store.Zone) bool {
	return slices.EqualFunc(slices.Collect(a.RecordsAsGiven()), slices.Collect(b.RecordsAsGiven()), func(x, y wire.Record) bool {
		return x.Same(&y) && x.TTL == y.TTL
	})
}

// wantStored reads the file as a restart after kill -9 would find it.
func (d *diary) wantStored() journal.Copy {
	d.t.Helper()
	stored, err := journal.Read(d.t.Context(), d.path, apex)
	if err != nil || !same(stored.Zone, d.latest()) {
		d.t.Fatalf("the file does not hold serial %d: %v", d.latest().Serial(), err)
	}
	return stored
}

func TestAWriteThatIsCutOffLosesOnlyItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := begin(t, filepath.Join(t.TempDir(), "copy"))
		defer d.Close()
		sizes := []int{len(dnstest.Read(d.path))}
		for range 2 {
			d.change(10)
			sizes = append(sizes, len(dnstest.Read(d.path)))
		}
		whole, path := dnstest.Read(d.path), filepath.Join(t.TempDir(), "copy")
		for size := sizes[0]; size <= len(whole); size++ {
			next, stored := open(t, dnstest.Write(t, path, whole[:size]))
			complete, _ := slices.BinarySearch(sizes, size+1)
			if stored.Zone == nil || !same(stored.Zone, d.versions[complete-1]) {
				t.Fatalf("%d octets do not give version %d: %v", size, complete, next.Problem())
			}
			next.change(1)
			next.wantStored()
			next.Close()
		}
	})
}

func TestAnyDamageIsNoticed(t *testing.T) {
	d := begin(t, filepath.Join(t.TempDir(), "copy"))
	d.change(10)
	d.change(10)
	d.Close()
	d.wantStored()
	whole := dnstest.Read(d.path)
	for at := range whole {
		flipped := []byte(whole)
		flipped[at] ^= 0x10
		for how, damaged := range map[string]string{"flipped": string(flipped), "cut": whole[:at], "missing": whole[:at] + whole[at+1:]} {
			if _, err := journal.Read(t.Context(), dnstest.Write(t, d.path, damaged), apex); err == nil {
				t.Fatalf("%s at %d: no error", how, at)
			}
		}
	}
	_, err := journal.Read(t.Context(), dnstest.Write(t, d.path, whole), dnstest.Name("other."))
	dnstest.WantError(t, err, `it holds the zone "example."`)
	_, err = journal.Read(t.Context(), dnstest.Write(t, d.path, strings.Replace(whole, "copy\x00\x02", "copy\x00\x03", 1)), apex)
	dnstest.WantError(t, err, "format version 3")
}

// In real time, so that changes come while a snapshot is written.
func TestNoChangeIsLostToANewSnapshot(t *testing.T) {
	d := begin(t, filepath.Join(t.TempDir(), "copy"))
	defer d.Close()
	for range 300 {
		d.change(60_000)
	}
	first := dnstest.Must(os.Stat(d.path))
	deadline := time.Now().Add(4 * dnstest.Timeout)
	for os.SameFile(first, dnstest.Must(os.Stat(d.path))) && time.Now().Before(deadline) {
		d.change(1)
		d.versions = d.versions[len(d.versions)-1:]
		time.Sleep(200 * time.Microsecond)
	}
	if os.SameFile(first, dnstest.Must(os.Stat(d.path))) {
		t.Fatal("no snapshot was written")
	}
	d.change(1)
	if stored := d.wantStored(); string(stored.Notes) != fmt.Sprint(d.latest().Serial()) {
		t.Errorf("got the notes %s, want those of serial %d", stored.Notes, d.latest().Serial())
	}
}

func TestAFileThatCannotBeWrittenIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := filepath.Join(t.TempDir(), "later")
		d := begin(t, filepath.Join(dir, "copy"))
		defer d.Close()
		d.change(1)
		dnstest.WantError(t, d.Problem(), "cannot write")
		dnstest.Check(t, os.Mkdir(dir, 0o700))
		time.Sleep(12 * time.Second)
		dnstest.Check(t, d.Problem())
		d.wantStored()
	})
}

// During an upgrade, the new process may start before the old one has ended.
func TestASecondProcessReadsAndThenTakesOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old := begin(t, filepath.Join(t.TempDir(), "copy"))
		next, stored := open(t, old.path)
		defer next.Close()
		if stored.Zone == nil {
			t.Fatal("it has no copy")
		}
		next.change(5)
		time.Sleep(30 * time.Second)
		dnstest.WantError(t, next.Problem(), "locked by another")
		old.wantStored()
		old.Close()
		time.Sleep(12 * time.Second)
		dnstest.Check(t, next.Problem())
		next.wantStored()
	})
}

func TestAClockThatWasAheadDoesNotProlongACopy(t *testing.T) {
	d := begin(t, filepath.Join(t.TempDir(), "copy"))
	d.Confirm(time.Now().AddDate(1, 0, 0))
	d.Close()
	if confirmed := d.wantStored().Confirmed; confirmed.After(time.Now()) {
		t.Errorf("confirmed at %v, want no time in the future", confirmed)
	}
}
