//go:build linux && integration

package bench

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// signing is a signer that follows BIND.
type signing struct {
	b       *testing.B
	primary netip.AddrPort
	address netip.AddrPort
	process *lab.Process
	restart func() *lab.Process
}

func startSigner(b *testing.B, contestant string, primary netip.AddrPort) *signing {
	s := &signing{b: b, primary: primary, address: lab.NewAddress(b)}
	if contestant == "knot" {
		s.process = lab.KnotSigner(b, s.address, primary)
		s.restart = func() *lab.Process { return lab.Start(b, s.process.Dir, "knotd", "-c", "conf") }
		return s
	}
	dir := b.TempDir()
	lab.Run(b, dir, lab.Binary(), "keygen", "--zone", "example.", "--keys", "keys")
	dnstest.Write(b, filepath.Join(dir, "publish.toml"), fmt.Sprintf("listen = [%q]\nstate_dir = \"state\"\n[[zone]]\nname = \"example.\"\nkeys = \"keys\"\n%s"+
		"[[zone.secondary]]\ngets = \"whole\"\nallow = [\"127.0.0.0/8\"]\ntsig = %q\n", s.address, lab.MirrorKeys(b, "source", primary), lab.KeyFile(b)))
	s.restart = func() *lab.Process { return lab.Start(b, dir, lab.Binary(), "publish", "--config", "publish.toml") }
	s.process = s.restart()
	return s
}

// exchange sends a signed message from the primary's address.
func (s *signing) exchange(m *dns.Msg) (*dns.Msg, error) {
	client := dns.Client{Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: s.primary.Addr().AsSlice()}}, TsigSecret: map[string]string{lab.KeyName: lab.KeySecret}}
	reply, _, err := client.Exchange(m.SetTsig(lab.KeyName, dns.HmacSHA256, 300, time.Now().Unix()), s.address.String())
	return reply, err
}

func (s *signing) serial() (serial uint32, ok bool) {
	reply, err := s.exchange(dnstest.Query("example.", dns.TypeSOA, false))
	if err != nil || len(reply.Answer) == 0 {
		return 0, false
	}
	return new(dnstest.Pack(reply.Answer[0])).Serial(), true
}

func (s *signing) secondsUntilItAnswers(since time.Time) float64 {
	dnstest.Eventually(s.b, lab.StartTimeout, "the signer answers", func() bool {
		_, ok := s.serial()
		return ok
	})
	return time.Since(since).Seconds()
}

// change adds count delegations with a DS, one each gap and each with its own NOTIFY. It
// returns, in order, how many milliseconds each took from then until an IXFR had it.
func (s *signing) change(prefix string, count int, gap time.Duration) (delays []float64) {
	serial, _ := s.serial()
	var sentAt sync.Map
	var sent atomic.Int64
	var updating sync.WaitGroup
	defer updating.Wait()
	started := time.Now()
	updating.Go(func() {
		for n := range count {
			time.Sleep(time.Until(started.Add(time.Duration(n) * gap)))
			name := fmt.Sprintf("%s-%d.example.", prefix, n)
			sentAt.Store(name, time.Now())
			if err := dnstest.Update(s.primary, []string{name + " 3600 NS ns.provider.invalid.", name + " 3600 DS " + dnstest.DS}, nil); err != nil {
				s.b.Error(err)
			}
			sent.Add(1)
			_, _ = s.exchange(new(dns.Msg).SetNotify("example.")) // if it is lost, the delay shows that
		}
	})
	for len(delays) < count && time.Since(started) < lab.StartTimeout {
		time.Sleep(5 * time.Millisecond)
		if int(sent.Load()) <= len(delays) {
			continue // a query would count as the signer's work
		}
		if latest, ok := s.serial(); !ok || latest == serial {
			continue
		}
		records := dnstest.Must(dnstest.Secondary{Server: s.address, KeyName: lab.KeyName, Secret: lab.KeySecret}.IXFR(serial))
		serial = records[0].Serial()
		for _, r := range records {
			if at, ours := sentAt.Load(r.Owner.String()); ours && r.Type == wire.TypeDS {
				delays = append(delays, time.Since(at.(time.Time)).Seconds()*1000)
			}
		}
	}
	if len(delays) != count {
		s.b.Fatalf("%d of %d changes have come", len(delays), count)
	}
	slices.Sort(delays)
	return delays
}

func measureSigner(b *testing.B, contestant string, primary netip.AddrPort, gap time.Duration) figures {
	const single, steadyRate, steadySeconds = 5, 100, 20
	result, started := figures{}, time.Now()
	s := startSigner(b, contestant, primary)
	result.add("first-s", s.secondsUntilItAnswers(started))
	time.Sleep(2 * time.Second)

	before := s.process.CPU()
	result.add("ds-ms", s.change(contestant+"-single", single, gap)[single/2])
	result.add("cpu-ms/change", (s.process.CPU()-before).Seconds()*1000/single)

	before, started = s.process.CPU(), time.Now()
	delays := s.change(contestant+"-steady", steadyRate*steadySeconds, time.Second/steadyRate)
	result.add("steady-cores", float64(s.process.CPU()-before)/float64(time.Since(started)))
	result.add("steady-median-ms", delays[len(delays)/2])
	result.add("steady-99th-ms", delays[len(delays)*99/100])
	result.add("peak-MB", s.process.PeakMB())

	s.process.Signal(syscall.SIGTERM)
	s.process.Wait()
	started = time.Now()
	s.process = s.restart()
	result.add("restart-s", s.secondsUntilItAnswers(started))
	s.change(contestant+"-resumed", 1, 0)
	result.add("resumed-s", time.Since(started).Seconds())
	s.process.Kill()
	dnstest.Check(b, os.RemoveAll(s.process.Dir))
	return result
}

// BenchmarkPublish signs a changing zone beside Knot, once for each size.
func BenchmarkPublish(b *testing.B) {
	lab.NeedIsolated(b, "named", "knotd")
	lab.StartTimeout = 15 * time.Minute
	for _, size := range []int{100_000, 1_000_000, 10_000_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			address := lab.NewAddress(b)
			primary := lab.BINDPrimary(b, address, writeZone(b, size), address, "allow-update { any; };", "")
			gap := time.Duration(1+size/500_000) * time.Second // Knot has finished one change before the next
			knot := measureSigner(b, "knot", primary.Address, gap)
			ours := measureSigner(b, "publish", primary.Address, time.Second)
			knot.report(b, "knot", nil)
			ours.report(b, "publish", knot, "first-s", "ds-ms", "cpu-ms/change", "steady-median-ms", "steady-cores", "peak-MB", "restart-s")
		})
	}
}
