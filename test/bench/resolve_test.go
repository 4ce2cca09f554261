//go:build linux && integration

package bench

import (
	"fmt"
	"io"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// resolverArena has a signed root, a signed "example." with Opt-Out, and the unsigned "net.".
type resolverArena struct {
	arena
	root   *lab.Process
	anchor string
}

const cachedNames = 10_000

func newResolverArena(b *testing.B) *resolverArena {
	b.Helper()
	lab.NeedIsolated(b, "knotd", "unbound", "dnsperf", "taskset")
	address := lab.NewAddress(b)
	glue := fmt.Sprintf("ns.net. A %s\n", address.Addr())
	hosts := fmt.Sprintf("$GENERATE 1-%d host$ A 192.0.2.1\n*.wild A 192.0.2.2\n", cachedNames)
	root := dnstest.Apex(".") + glue + "net NS ns.net.\nexample NS ns.net.\n" + dnstest.AnchorLine(b, "example.", dnstest.OptOut)
	server := lab.Knot(b, address,
		lab.ZoneFile{Origin: ".", Path: dnstest.File(b, dnstest.Text(dnstest.Whole(b, root, dnstest.PlainNSEC)))},
		lab.ZoneFile{Origin: "example.", Path: dnstest.File(b, dnstest.Text(dnstest.Whole(b, dnstest.Apex("example.")+hosts, dnstest.OptOut)))},
		lab.ZoneFile{Origin: "net.", Path: dnstest.File(b, dnstest.Text(dnstest.Zone(b, dnstest.Apex("net.")+glue+hosts)))})
	server.AwaitZone(address, "example.").AwaitZone(address, "net.").Pin("1")
	return &resolverArena{arena: arena{b: b}, root: server, anchor: dnstest.RootAnchor(b)}
}

// start gives both contestants 32 MB for answers. Knot has every zone, and so can be viewmerge's upstream.
func (a *resolverArena) start(contestant string) (process *lab.Process) {
	if contestant == "unbound" {
		process = lab.Unbound(a.b, a.root.Address, a.anchor, "msg-cache-size: 16m", "rrset-cache-size: 16m", "so-rcvbuf: 4m")
		process.Pin("0")
	} else {
		process = lab.Resolve(a.b, a.root.Address, a.anchor, nil, onOwnCore...)
	}
	a.front = process.Address
	return process
}

// writeNames makes two in five signed, two unsigned, and one a signed denial.
func writeNames(b *testing.B, host string, first, count int) string {
	b.Helper()
	forms := []string{host + ".example.", host + ".net.", host + ".example.", host + ".net.", "no%d.example."}
	return writeLines(b, "names", func(w io.Writer) {
		for n := first; n < first+count; n++ {
			fmt.Fprintf(w, forms[n%len(forms)]+" A\n", n)
		}
	})
}

// BenchmarkResolveCached measures at full load, and at a rate where most queries wake the server.
func BenchmarkResolveCached(b *testing.B) {
	const atMostSeconds = 60
	a := newResolverArena(b)
	names := writeNames(b, "host%d", 1, cachedNames)
	for _, offered := range []string{"1000000", "10000"} {
		results := map[string]figures{"viewmerge": {}, "unbound": {}}
		for range *rounds {
			for contestant, into := range results {
				process := a.start(contestant)
				a.dnsperf(names, atMostSeconds, "-n", "2")
				before := process.CPU()
				report := a.dnsperf(names, seconds, "-Q", offered)
				into.addLoad(report, process.CPU()-before)
				process.Kill()
			}
		}
		results["viewmerge"].report(b, "at-most-"+offered+"/viewmerge", results["unbound"], rate, cpu)
		results["unbound"].report(b, "at-most-"+offered+"/unbound", nil)
	}
}

// BenchmarkResolveMemory asks for a million names, none of them twice.
func BenchmarkResolveMemory(b *testing.B) {
	const quarter, atMostSeconds = 250_000, 900
	a := newResolverArena(b)
	results := map[string]figures{"viewmerge": {}, "unbound": {}}
	for contestant, into := range results {
		process, answers := a.start(contestant), 0.0
		for n := range 4 {
			answers += answered(a.dnsperf(writeNames(b, "n%d.wild", n*quarter, quarter), atMostSeconds, "-n", "1"))
			into.add(fmt.Sprintf("peak-MB-%d/4", n+1), process.PeakMB())
		}
		into.add("answers", answers)
		into.add(cpu, float64(process.CPU().Microseconds())/answers)
		process.Kill()
	}
	results["viewmerge"].report(b, "viewmerge", results["unbound"], "peak-MB-4/4", cpu)
	results["unbound"].report(b, "unbound", nil)
}
