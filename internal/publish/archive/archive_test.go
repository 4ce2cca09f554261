package archive

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"go.etcd.io/bbolt"

	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

var example = dnstest.Name("example.")

func version(t *testing.T, serial int, more string) *edition.Edition {
	head := dnstest.WithSerial(dnstest.Head, fmt.Sprint(serial))
	return &edition.Edition{Source: dnstest.Zone(t, head+more), Secure: dnstest.Zone(t, head)}
}

func step(from, to *edition.Edition) *edition.Step {
	return &edition.Step{From: from, To: to, Source: store.Compare(from.Source, to.Source), Secure: store.Compare(from.Secure, to.Secure)}
}

func load(t *testing.T, dir string) (*edition.Edition, error) {
	a, err := Open(dir)
	if err != nil {
		return nil, err
	}
	defer a.Close()
	z, err := a.Zone(example)
	if err != nil || !z.Summary().Exists {
		return nil, fmt.Errorf("no zone: %w", err)
	}
	return z.Load(t.Context())
}

func TestOneProcessAndOneFormat(t *testing.T) {
	dir := t.TempDir()
	a := dnstest.Must(Open(dir))
	_, err := Open(dir)
	dnstest.WantError(t, err, "in use by another")
	dnstest.Check(t, a.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(formatBucket).Put(versionKey, []byte("2")) }))
	dnstest.Check(t, a.Close())
	_, err = Open(dir)
	dnstest.WantError(t, err, `format version "2"`)
}

func TestTheJournalKeepsWhatARestartNeedsAndNoMoreThanThreeTimesItsLimit(t *testing.T) {
	const limit = 2000
	dir, last := t.TempDir(), version(t, 1, "")
	for serial := 1; serial < 20; serial++ {
		a := dnstest.Must(Open(dir))
		z, next := dnstest.Must(a.Zone(example)), version(t, serial, fmt.Sprintf("d%d NS ns", serial))
		if serial == 1 {
			dnstest.Check(t, z.Replace(t.Context(), next, nil))
		} else {
			dnstest.Check(t, z.Append(t.Context(), step(last, next), nil, limit))
		}
		dnstest.Check(t, a.Close())
		last = next
		if size := z.Summary().JournalSize; size > 3*limit || !dnstest.Must(load(t, dir)).Source.Equal(next.Source) {
			t.Fatalf("serial %d is lost, or the journal has %d octets", serial, size)
		}
	}
}

// A problem that vanished during each new attempt would never raise its alert.
func TestAFailedSnapshotShowsUntilOneSucceeds(t *testing.T) {
	const limit = 100 // so that one entry makes a snapshot due
	a := dnstest.Must(Open(t.TempDir()))
	defer a.Close()
	z, first, second := dnstest.Must(a.Zone(example)), version(t, 1, ""), version(t, 2, "new NS ns")
	defer z.Close()
	dnstest.Check(t, z.Replace(t.Context(), first, nil))
	dnstest.Check(t, z.Append(t.Context(), step(first, second), nil, 1<<20))
	z.failure.Store(&snapshotFailure{err: errors.New("the disk was full")})

	z.writing.Lock() // the attempt can write its files, but cannot end
	_ = z.Tidy(second, limit)
	dnstest.Eventually(t, dnstest.Timeout, "the attempt is under way", func() bool { return len(dnstest.Must(os.ReadDir(z.dir))) > 2 })
	during := z.Tidy(second, limit)
	z.writing.Unlock()
	dnstest.WantError(t, during, "the disk was full")
	<-z.done
	dnstest.Check(t, errors.Join(z.Tidy(second, limit), z.lastFailure()))
}

// A commit can fail at its last sync, and be on the disk all the same.
func TestAWriteThatOnlySeemedToFailIsNotBuiltOn(t *testing.T) {
	dir := t.TempDir()
	a := dnstest.Must(Open(dir))
	z, first, wanted := dnstest.Must(a.Zone(example)), version(t, 1, ""), version(t, 2, "wanted NS ns")
	dnstest.Check(t, z.Replace(t.Context(), first, nil))
	dnstest.Check(t, dnstest.Must(a.Zone(example)).Replace(t.Context(), version(t, 2, "ghost NS ns"), nil))
	dnstest.Check(t, z.Append(t.Context(), step(first, wanted), nil, 1<<20))
	dnstest.Check(t, a.Close())
	if got := dnstest.Must(load(t, dir)); !got.Source.Equal(wanted.Source) {
		t.Errorf("got:\n%s", dnstest.Text(got.Source))
	}
}

// Damage may lose the last commit, if it hits the page that points to that. It never gives other records.
func TestADamagedDatabaseIsRefusedOrReadsRightly(t *testing.T) {
	dir := t.TempDir()
	a := dnstest.Must(Open(dir))
	z, versions := dnstest.Must(a.Zone(example)), []*edition.Edition{version(t, 1, "")}
	dnstest.Check(t, z.Replace(t.Context(), versions[0], nil))
	for serial := 2; serial <= 9; serial++ {
		versions = append(versions, version(t, serial, fmt.Sprintf("$GENERATE 1-%d d$ NS ns", 20*serial)))
		dnstest.Check(t, z.Append(t.Context(), step(versions[serial-2], versions[serial-1]), nil, 1<<20))
	}
	dnstest.Check(t, a.Close())
	whole, random, refused := dnstest.Read(filepath.Join(dir, databaseName)), rand.New(rand.NewPCG(1, 2)), 0
	for round := range 60 {
		damaged := []byte(whole)
		if at := 1 + random.IntN(len(whole)/2); round%6 == 0 {
			damaged = damaged[:at]
		} else {
			damaged[at] ^= 0x55
		}
		copied := t.TempDir()
		dnstest.Check(t, os.CopyFS(copied, os.DirFS(dir)))
		dnstest.Write(t, filepath.Join(copied, databaseName), string(damaged))
		if e, err := load(t, copied); err != nil {
			refused++
		} else if e.Serial() < 8 || !e.Source.Equal(versions[e.Serial()-1].Source) {
			t.Fatalf("round %d gives serial %d, or other records", round, e.Serial())
		}
	}
	if refused < 5 {
		t.Errorf("only %d were refused", refused)
	}
}
