//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// publishing is a publisher with a mock primary, and a secondary that follows by IXFR alone.
type publishing struct {
	t         *testing.T
	dir       string
	primary   *dnstest.Primary
	publisher *lab.Process
	copy      dnstest.Copy
	serial    uint32
}

func newPublishing(t *testing.T, more string) *publishing {
	t.Helper()
	p := &publishing{t: t, dir: t.TempDir(), primary: dnstest.AsPrimary(dnstest.NewServer(t), dnstest.Churning(t, 1))}
	lab.Run(t, p.dir, lab.Binary(), "init", fmt.Sprintf("axfr://%s/example.", p.primary.Address), "--publish", "--dir", ".", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")
	path := filepath.Join(p.dir, "publish.toml")
	dnstest.Write(t, path, strings.Replace(dnstest.Read(path), "\n[zone.source]", more+"\n[zone.source]", 1))
	p.start()
	p.copy = dnstest.CopyOf(dnstest.Must(p.secondary().AXFR()))
	p.serial = dnstest.Zone(t, p.copy.Text()).Serial()
	return p
}

func (p *publishing) start(flags ...string) {
	p.publisher = lab.Publisher(p.t, p.dir, flags...)
	p.publisher.AwaitZone(p.publisher.Address, "example.")
}

func (p *publishing) secondary() dnstest.Secondary {
	return dnstest.Secondary{Server: p.publisher.Address}
}

func (p *publishing) follow() {
	p.t.Helper()
	next, serial, err := p.secondary().Follow(p.copy, p.serial)
	dnstest.Check(p.t, err)
	if serial < p.serial {
		p.t.Fatalf("serial %d follows %d", serial, p.serial)
	}
	p.copy = next
	p.serial = serial
}

// awaitSource follows until the copy has that version of the source, and holds it against an AXFR.
func (p *publishing) awaitSource(serial int) {
	p.t.Helper()
	dnstest.Eventually(p.t, 30*time.Second, fmt.Sprint("the source's serial ", serial), func() bool {
		p.follow()
		whole := dnstest.CopyOf(dnstest.Must(p.secondary().AXFR()))
		return strings.Contains(p.copy.Text(), fmt.Sprintf("\nv%d.example.", serial)) && maps.Equal(whole, p.copy)
	})
}

func (p *publishing) status() string {
	return lab.Run(p.t, "", lab.Binary(), "status", "--admin", p.publisher.Logged("url"))
}

// Each version's SOA has a new signature, so a serial that stood for two contents would break the next IXFR.
func TestAPublisherThatIsKilledAtAnyMomentGoesOnByIXFR(t *testing.T) {
	t.Parallel()
	p := newPublishing(t, "journal_mb = 1\nzonemd = true")
	random, serial := rand.New(rand.NewPCG(1, 9)), 1
	for range 25 {
		var killing sync.WaitGroup
		doomed, client, pause := p.publisher, p.secondary(), time.Duration(random.IntN(150))*time.Millisecond
		killing.Go(func() {
			time.Sleep(pause)
			doomed.Kill()
		})
		for range 200 {
			serial++
			p.primary.Publish(dnstest.Churning(t, serial))
			dnstest.Notify(doomed.Address)
			next, got, err := client.Follow(p.copy, p.serial)
			if err != nil {
				break // if the fault is not the kill, it shows again
			}
			p.copy, p.serial = next, got
		}
		killing.Wait()
		p.start()
		p.follow()
	}
	p.awaitSource(serial)
	if transfers := p.primary.Transfers(); strings.Count(transfers, "AXFR") != 2 {
		t.Errorf("only init and the first start may take the source whole: %s", transfers)
	}
}

func TestAFullDiskHoldsVersionsBackAndLosesNone(t *testing.T) {
	t.Parallel()
	p := newPublishing(t, "")
	limitFiles := func(octets uint64) {
		limit := unix.Rlimit{Cur: octets, Max: unix.RLIM_INFINITY}
		dnstest.Check(t, unix.Prlimit(dnstest.Must(strconv.Atoi(p.publisher.PID())), unix.RLIMIT_FSIZE, &limit, nil))
	}
	for n, mend := range []func(){
		func() { limitFiles(unix.RLIM_INFINITY) },
		func() {
			p.publisher.Kill()
			p.start()
		},
	} {
		limitFiles(8192) // room for the log, but for no page of data
		last := p.serial
		p.primary.Publish(dnstest.Churning(t, 2+n))
		dnstest.Eventually(t, dnstest.Timeout, "the problem shows", func() bool { return strings.Contains(p.status(), "problem (storage): cannot store") })
		p.follow()
		if p.serial != last {
			t.Fatal("a version has left that is not on the disk")
		}
		mend()
		p.awaitSource(2 + n)
		dnstest.WantText(t, p.status(), "CURRENT")
	}
}

func TestApproveAndAdoptFromTheCommandLine(t *testing.T) {
	t.Parallel()
	p := newPublishing(t, "")
	approve := []string{lab.Binary(), "approve", "--config", "publish.toml"}
	dnstest.WantText(t, lab.Run(t, p.dir, approve...), "No version is held")
	p.primary.Publish(dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry, "70")+"v70 NS ns"))
	p.publisher.AwaitLog("a new version is held", 1)
	shown, code := lab.Try(t, p.dir, append(approve, "--dry-run")...)
	dnstest.WantText(t, shown, "because the source's serial 70 has lost", "- d1.example.", "- and 103 more records", "+ v70.example.")
	_, statusCode := lab.Try(t, "", lab.Binary(), "status", "--require-ready", "--admin", p.publisher.Logged("url"))
	if code != 1 || statusCode != 1 {
		t.Errorf("approve exits with %d, and status with %d", code, statusCode)
	}
	dnstest.WantText(t, lab.Run(t, p.dir, approve...), "Published serial 70")
	p.awaitSource(70)

	// A standby takes over by transfer.
	first, config := p.publisher, filepath.Join(p.dir, "publish.toml")
	dnstest.Write(t, config, strings.Replace(dnstest.Read(config), `"state"`, `"standby"`, 1))
	p.start("--adopt", fmt.Sprintf("axfr://%s/example.", first.Address))
	p.publisher.AwaitLog("serial=71 changes=source made=1", 1)
	first.Signal(syscall.SIGTERM)
	if code := first.Wait(); code != 0 {
		t.Errorf("SIGTERM ends it with %d", code)
	}
}
