//go:build linux && integration

package bench

import (
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"viewmerge/proxy"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const (
	delegations      = 200_000
	seconds          = 3
	queriesPerSecond = 300_000 // more than any contestant answers, so that no file wraps around

	rate, cpu = "answers/s", "cpu-us/answer"
)

// The contestant has core 0. The load and the back ends share core 1.
var onOwnCore, onOtherCore = []string{"taskset", "-c", "0"}, []string{"taskset", "-c", "1"}

type arena struct {
	b                     *testing.B
	front                 netip.AddrPort
	secure, legacy, whole *lab.Process
	source, wholeFile     string
	queries               map[string][2]string // to warm up, and to measure
}

func knot(b *testing.B, address netip.AddrPort, path, core string) *lab.Process {
	b.Helper()
	server := lab.Knot(b, address, lab.ZoneFile{Origin: "example.", Path: path})
	server.Pin(core) // afterwards, since Knot pins its own workers
	return server
}

func newArena(b *testing.B, size int) *arena {
	b.Helper()
	lab.NeedIsolated(b, "knotd", "dnsdist", "dnsperf", "taskset")
	source, dir := writeZone(b, size), b.TempDir()
	lab.Run(b, dir, lab.Binary(), "init", source, "--dir", ".")
	signed := filepath.Join(dir, "secure.signed")
	a := &arena{b: b, front: lab.NewAddress(b), source: source, queries: map[string][2]string{}}
	a.secure = knot(b, lab.NewAddress(b), signed, "1")
	a.legacy = knot(b, lab.NewAddress(b), source, "1")
	if size == delegations {
		a.wholeFile = dnstest.File(b, dnstest.Text(dnstest.Union(dnstest.Zone(b, dnstest.Read(signed)), dnstest.Zone(b, dnstest.Read(source)))))
		a.whole = knot(b, lab.NewAddress(b), a.wholeFile, "1")
	}
	for workload, unique := range map[string]bool{"repeating": false, "unique": true} {
		a.queries[workload] = [2]string{writeQueries(b, size, queriesPerSecond, unique, 1), writeQueries(b, size, seconds*queriesPerSecond, unique, 2)}
	}
	return a
}

func (a *arena) config(top, zone string) string {
	return lab.Config(a.front, top, "subset = true\n"+zone, lab.Pool(a.secure), lab.Pool(a.legacy))
}

func (a *arena) start(contestant string) *lab.Process {
	switch contestant {
	case "knot":
		return knot(a.b, a.front, a.wholeFile, "0")
	case "dnsdist", "dnsdist-nocache":
		lua := fmt.Sprintf("newServer({address='%s', checkName='example.', checkType='SOA'})\n", a.whole.Address)
		if contestant == "dnsdist" {
			lua += "getPool(''):setCache(newPacketCache(2000000))"
		}
		return lab.Dnsdist(a.b, a.front, lua, onOwnCore...)
	case "nsd":
		server := lab.NSD(a.b, a.front, lab.ZoneFile{Origin: "example.", Path: a.wholeFile})
		server.Pin("0")
		return server
	case "mirror":
		mirror := lab.Viewmerge(a.b, a.mirrorConfig(""), onOwnCore...)
		mirror.AwaitLog("kind=AXFR", 2)
		return mirror
	case "viewmerge-nocache":
		return lab.Viewmerge(a.b, a.config("cache.size_mb = 0", ""), onOwnCore...)
	case "viewmerge-nopause":
		return lab.Viewmerge(a.b, a.config(`batch_pause = "0s"`, ""), onOwnCore...)
	case "legacy", "shadow":
		return lab.Viewmerge(a.b, a.config("", fmt.Sprintf("mode = %q", contestant)), onOwnCore...)
	}
	return lab.Viewmerge(a.b, a.config("", ""), onOwnCore...)
}

func (a *arena) dnsperf(queries string, seconds int, more ...string) string {
	args := fmt.Sprintf("dnsperf -s %s -D -c 8 -q 120 -t 1 -b 2048 -l %d -d", a.front.Addr(), seconds)
	return lab.Run(a.b, "", slices.Concat(onOtherCore, strings.Fields(args), []string{queries}, more)...)
}

func figure(report, label string) float64 {
	if match := regexp.MustCompile(regexp.QuoteMeta(label) + ` +([\d.]+)`).FindStringSubmatch(report); match != nil {
		return dnstest.Must(strconv.ParseFloat(match[1], 64))
	}
	return 0
}

// run starts a contestant afresh, warms it up for a second, and measures it.
func (a *arena) run(into figures, contestant, workload string, more ...string) {
	process := a.start(contestant)
	defer process.Kill()
	a.dnsperf(a.queries[workload][0], 1)
	before := process.CPU()
	report := a.dnsperf(a.queries[workload][1], seconds, more...)
	into.addLoad(report, process.CPU()-before)
	into.add("peak-MB", process.PeakMB())
}

func answered(report string) float64 { return figure(report, "NOERROR") + figure(report, "NXDOMAIN") }

// addLoad takes dnsperf's report, and the CPU that the contestant has spent meanwhile.
func (f figures) addLoad(report string, spent time.Duration) {
	answers := answered(report)
	f.add(cpu, float64(spent.Microseconds())/answers)
	f.add(rate, answers/figure(report, "Run time (s):"))
	f.add("%failed", 100*(1-answers/figure(report, "Queries sent:")))
}

// latency offers a fixed rate to a warm contestant.
func (a *arena) latency(into figures, contestant, workload string, offered float64) {
	process := a.start(contestant)
	defer process.Kill()
	a.dnsperf(a.queries[workload][0], 1)
	var times []float64
	for line := range strings.Lines(a.dnsperf(a.queries[workload][1], seconds, "-v", "-Q", fmt.Sprint(int(offered)))) {
		if fields := strings.Fields(line); len(fields) == 5 && fields[0] == ">" {
			times = append(times, 1e6*dnstest.Must(strconv.ParseFloat(fields[4], 64)))
		}
	}
	slices.Sort(times)
	into.add("offered/s", offered)
	into.add("p50-us", times[len(times)/2])
	into.add("p99-us", times[len(times)*99/100])
}

func BenchmarkServe(b *testing.B) {
	a := newArena(b, delegations)
	contestants := []string{"viewmerge", "viewmerge-nopause", "dnsdist", "viewmerge-nocache", "dnsdist-nocache", "knot"}
	peerOf := func(contestant string) string {
		if strings.HasSuffix(contestant, "-nocache") {
			return "dnsdist-nocache"
		}
		return "dnsdist"
	}
	for _, workload := range []string{"repeating", "unique"} {
		results := map[string]figures{}
		for _, contestant := range contestants {
			results[contestant] = figures{}
		}
		for range *rounds {
			for _, contestant := range contestants {
				a.run(results[contestant], contestant, workload)
			}
		}
		for _, contestant := range contestants {
			peer := results[peerOf(contestant)]
			for range *rounds {
				a.latency(results[contestant], contestant, workload, peer.median(rate)/2)
			}
			results[contestant].report(b, workload+"/"+contestant, peer, rate, cpu)
		}
	}
}

// BenchmarkShadow also runs at a low rate, where the samples' fixed cost weighs more.
func BenchmarkShadow(b *testing.B) {
	a := newArena(b, delegations)
	for _, offered := range []string{"1000000", "10000"} {
		legacy, shadow := figures{}, figures{}
		for range 2**rounds + 1 {
			a.run(legacy, "legacy", "unique", "-Q", offered)
			a.run(shadow, "shadow", "unique", "-Q", offered)
		}
		legacy.report(b, "at-most-"+offered+"/legacy", nil)
		shadow.report(b, "at-most-"+offered+"/shadow", legacy, cpu)
	}
}

func BenchmarkZoneSize(b *testing.B) {
	small, large := newArena(b, delegations), newArena(b, 10*delegations)
	for _, workload := range []string{"repeating", "unique"} {
		base, grown := figures{}, figures{}
		for range *rounds {
			small.run(base, "viewmerge", workload)
			large.run(grown, "viewmerge", workload)
		}
		base.report(b, workload+"/200k", nil)
		grown.report(b, workload+"/2M", base, cpu)
	}
}

// BenchmarkFullCache asks for more delegations and missing names than the cache holds.
func BenchmarkFullCache(b *testing.B) {
	const size, atMostSeconds = 10 * delegations, 300
	a := newArena(b, size)
	sweep := writeLines(b, "sweep", func(w io.Writer) {
		for n := range size {
			fmt.Fprintf(w, "www.%s.example. A\nno-%[1]s.example. A\n", label(n))
		}
	})
	for _, megabytes := range []int{16, 256} {
		process, result := lab.Viewmerge(b, a.config(fmt.Sprint("cache.size_mb = ", megabytes), ""), onOwnCore...), figures{}
		result.add("answers", figure(a.dnsperf(sweep, atMostSeconds, "-n", "1"), "Queries completed:"))
		result.add("peak-MB", process.PeakMB())
		process.Kill()
		result.report(b, fmt.Sprint(megabytes, "MB"), nil)
	}
}

// BenchmarkProfile serves in this process, so that -cpuprofile sees the proxy.
func BenchmarkProfile(b *testing.B) {
	a := newArena(b, delegations)
	const oneWorker = "workers = 1\n"
	for _, config := range []string{a.config(oneWorker, ""), a.config(oneWorker+"cache.size_mb = 0", ""), a.mirrorConfig(oneWorker)} {
		server := dnstest.Must(proxy.Start(dnstest.File(b, config), proxy.Options{Logger: slog.New(slog.DiscardHandler), Dedicated: true}))
		for range 5 {
			b.ReportMetric(figure(a.dnsperf(a.queries["unique"][1], seconds), "Queries per second:"), rate)
		}
		dnstest.Check(b, server.Shutdown(b.Context()))
	}
}
