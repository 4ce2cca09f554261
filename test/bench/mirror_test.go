//go:build linux && integration

package bench

import (
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func (a *arena) mirrorConfig(top string) string {
	views := lab.MirrorKeys(a.b, "secure", a.secure.Address) + lab.MirrorKeys(a.b, "legacy", a.legacy.Address)
	return fmt.Sprintf("listen = [%q]\n%s\n[[zone]]\nname = \"example.\"\nsubset = true\n%s", a.front, top, views)
}

// updatable starts BIND on the load's core. Its NOTIFY goes to itself, so that a benchmark can time its own.
func updatable(b *testing.B, source string) *lab.Process {
	address := lab.NewAddress(b)
	primary := lab.BINDPrimary(b, address, dnstest.File(b, dnstest.Read(source)), address, "allow-update { any; };", "")
	primary.Pin("1")
	return primary
}

func register(b *testing.B, primary *lab.Process, name string) {
	if err := dnstest.Update(primary.Address, []string{name + " 3600 NS ns.provider.invalid."}, nil); err != nil {
		b.Error(err)
	}
}

// churn makes BIND the legacy view, and adds a delegation to it each second.
func (a *arena) churn() {
	a.legacy.Kill()
	a.legacy = updatable(a.b, a.source)
	ctx, done := a.b.Context(), make(chan struct{})
	a.b.Cleanup(func() { <-done })
	go func() {
		defer close(done)
		for n := 0; ; n++ {
			select {
			case <-time.After(time.Second):
				register(a.b, a.legacy, fmt.Sprintf("new-%d.example.", n))
			case <-ctx.Done():
				return
			}
		}
	}()
}

// BenchmarkMirror serves both views from mirrors while the zone changes, beside NSD with the whole zone.
func BenchmarkMirror(b *testing.B) {
	lab.NeedIsolated(b, "nsd", "named")
	small, large := newArena(b, delegations), newArena(b, 10*delegations)
	small.churn()
	large.churn()
	for _, workload := range []string{"repeating", "unique"} {
		nsd, mirror, grown := figures{}, figures{}, figures{}
		for range *rounds {
			small.run(nsd, "nsd", workload)
			small.run(mirror, "mirror", workload)
			large.run(grown, "mirror", workload)
		}
		nsd.report(b, workload+"/nsd", nil)
		mirror.report(b, workload+"/mirror", nsd, cpu, "peak-MB")
		grown.report(b, workload+"/mirror-2M", mirror, cpu)
	}
}

// BenchmarkChange times one new delegation from its NOTIFY to its first referral, and a restart.
func BenchmarkChange(b *testing.B) {
	lab.NeedIsolated(b, "named", "taskset")
	const changes, cpuEach = 100, "cpu-us/change"
	var smallest figures
	for _, size := range []int{100_000, 1_000_000} {
		primary, front, result := updatable(b, writeZone(b, size)), lab.NewAddress(b), figures{}
		config := fmt.Sprintf("listen = [%q]\nstate_dir = %q\n[[zone]]\nname = \"example.\"\nmode = \"legacy\"\n%s",
			front, filepath.Join(b.TempDir(), "state"), lab.MirrorKeys(b, "legacy", primary.Address))
		lab.Viewmerge(b, config, onOwnCore...).AwaitZone(front, "example.").Kill()
		for round := range *rounds {
			started := time.Now()
			proxy := lab.Viewmerge(b, config, onOwnCore...).AwaitZone(front, "example.")
			result.add("restart-s", time.Since(started).Seconds())
			time.Sleep(time.Second)
			var delays []float64
			before := proxy.CPU()
			for n := range changes {
				name := fmt.Sprintf("new-%d-%d.example.", round, n)
				register(b, primary, name)
				delays = append(delays, notifyAndWait(b, primary.Address.Addr(), front, name).Seconds()*1000)
				time.Sleep(50 * time.Millisecond)
			}
			result.add(cpuEach, float64((proxy.CPU()-before).Microseconds())/changes)
			slices.Sort(delays)
			result.add("median-ms", delays[changes/2])
			result.add("slowest-ms", delays[changes-1])
			result.add("peak-MB", proxy.PeakMB())
			proxy.Kill()
		}
		if smallest == nil {
			smallest = result
		}
		result.report(b, fmt.Sprint(size), smallest, cpuEach)
		primary.Kill()
	}
}

func notifyAndWait(b *testing.B, primary netip.Addr, proxy netip.AddrPort, name string) time.Duration {
	client := dns.Client{Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: primary.AsSlice()}}}
	notified := time.Now()
	reply, _, err := client.Exchange(new(dns.Msg).SetNotify("example."), proxy.String())
	dnstest.Check(b, err)
	dnstest.WantRcode(b, reply, dns.RcodeSuccess)
	for !dnstest.IsReferral(dnstest.Ask(b, proxy, name, dns.TypeA, false)) {
		if time.Since(notified) > dnstest.Timeout {
			b.Fatalf("%s is not served", name)
		}
		time.Sleep(time.Millisecond)
	}
	return time.Since(notified)
}
