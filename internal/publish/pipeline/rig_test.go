package pipeline

import (
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/archive"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/guard"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/store"
	"viewmerge/test/dnstest"
)

const day = 24 * time.Hour

var (
	example  = dnstest.Name("example.")
	start    = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	theirs   = netip.MustParseAddrPort("127.0.0.9:53") // the parent's server, which is never asked
	watchers = fmt.Sprintf("parent_servers = [%q]\n", theirs)
)

// rig drives a Zone step by step, with a clock of its own and no goroutine or socket.
type rig struct {
	*Zone
	t           *testing.T
	dir         string
	more        string // lines of the [[zone]] table
	gets        edition.Form
	now         time.Time
	up          time.Duration // by the clock that cannot jump
	ksk, zsk    *keys.Pair
	keyFiles    []string
	pairs       []*keys.Pair // of keyFiles
	state       *archive.Archive
	source      *store.Zone
	ds          []guard.ParentAnswer
	secondaries []*secondary
}

// secondary is a target of NOTIFY.
type secondary struct {
	address netip.AddrPort
	zone    *store.Zone // nil before its first transfer
	silent  bool        // to the publisher, and not to resolvers
}

func (r *rig) addSecondary() {
	address := netip.AddrFrom4([4]byte{127, 0, 2, byte(1 + len(r.secondaries))})
	r.secondaries = append(r.secondaries, &secondary{address: netip.AddrPortFrom(address, 53)})
}

func (r *rig) targets() (list string) {
	for _, s := range r.secondaries {
		list += fmt.Sprintf("%q,", s.address)
	}
	return list
}

func (r *rig) askSecondary(address netip.AddrPort) (serial uint32, answered bool) {
	s := r.secondaries[slices.IndexFunc(r.secondaries, func(s *secondary) bool { return s.address == address })]
	if s.silent || s.zone == nil {
		return 0, false
	}
	return s.zone.Serial(), true
}

func newRig(t *testing.T, more string, algorithm keys.Algorithm) *rig {
	t.Helper()
	r := &rig{t: t, dir: dnstest.MemoryDir(t), more: more, now: start, gets: edition.Whole}
	if algorithm == keys.OptIn {
		r.gets = edition.Secure
	}
	pairs := dnstest.Must(keys.GeneratePair(r.keyDir(), example, algorithm, time.Unix(0, 0)))
	r.ksk, r.zsk = pairs[0], pairs[1]
	dnstest.Check(t, r.open(nil))
	t.Cleanup(r.close)
	return r
}

// running is a rig that has published a zone with this many secure and insecure delegations each.
func running(t *testing.T, more string, count int) *rig {
	t.Helper()
	r := newRig(t, more, keys.ECDSAP256)
	if strings.Contains(more, watchers) {
		r.parentHas(r.ksk)
	}
	r.give(registry(1, count, count))
	r.wantPublished(1)
	return r
}

func registry(serial, secure, insecure int) string {
	text := dnstest.WithSerial(dnstest.Head, fmt.Sprint(serial))
	for n := range secure {
		text += fmt.Sprintf("s%d NS ns\ns%[1]d DS %s\n", n, dnstest.DS)
	}
	for n := range insecure {
		text += fmt.Sprintf("i%d NS ns\n", n)
	}
	return text
}

func (r *rig) keyDir() string { return filepath.Join(r.dir, "keys") }

func (r *rig) newSettings() *Settings {
	text := fmt.Sprintf("listen = [\"127.0.0.1:0\"]\nstate_dir = \"state\"\n[[zone]]\nname = \"example.\"\nkeys = \"keys\"\nsource.file = \"unread\"\n%s\n"+
		"[[zone.secondary]]\ngets = %q\nallow = [\"127.0.0.1\"]\nnotify = [%s]", r.more, r.gets, r.targets())
	return dnstest.Must(NewSettings(&dnstest.Must(config.ParsePublisher(filepath.Join(r.dir, "publish.toml"), text)).Zones[0]))
}

func (r *rig) open(adopt *store.Zone) error {
	r.state = dnstest.Must(archive.Open(filepath.Join(r.dir, "state")))
	r.Zone = NewZone(r.newSettings(), dnstest.Must(r.state.Zone(example)), r.dir, slog.New(slog.DiscardHandler))
	r.up = 0
	r.evidence.serialOf = r.askSecondary
	r.answerAsParent()
	if r.source != nil {
		r.intake.offer(source.Version{Zone: r.source})
	}
	return r.Open(r.t.Context(), adopt)
}

func (r *rig) close() {
	r.Close()
	dnstest.Check(r.t, r.state.Close())
}

func (r *rig) restart() {
	r.t.Helper()
	r.close()
	dnstest.Check(r.t, r.open(nil))
}

// kill is restart with nothing stored on the way out.
func (r *rig) kill() {
	r.t.Helper()
	path := r.rolloverFile()
	stored := dnstest.Read(path)
	r.close()
	dnstest.Write(r.t, path, stored)
	dnstest.Check(r.t, r.open(nil))
}

func (r *rig) rolloverFile() string { return filepath.Join(r.keyDir(), "Kexample.+rollover.json") }

func (r *rig) configure(more string) {
	r.more = more
	r.Configure(r.newSettings())
}

func (r *rig) order(order keeper.Order) (keeper.Result, error) {
	defer r.lanes.retryNow()
	return r.keeper.CarryOut(&order, r.clock.Reading)
}

// after takes a step later. It waits for an audit that the step has started.
func (r *rig) after(pause time.Duration) {
	r.now = r.now.Add(pause)
	r.up += max(0, pause)
	r.step(r.t.Context(), r.now, r.up)
	select {
	case <-r.parent.poke:
		r.answerAsParent()
		r.step(r.t.Context(), r.now, r.up)
	default:
	}
	r.running.Wait()
}

func (r *rig) give(text string) { r.giveZone(dnstest.Zone(r.t, text)) }

func (r *rig) giveZone(z *store.Zone) {
	r.source = z
	r.intake.offer(source.Version{Zone: z})
	r.after(time.Minute)
}

func (r *rig) parentHas(pairs ...*keys.Pair) {
	answer := guard.ParentAnswer{Server: theirs}
	for _, p := range pairs {
		answer.DS = append(answer.DS, p.DS(uint32(day.Seconds())))
	}
	r.parentSays(answer)
}

func (r *rig) parentSays(answer guard.ParentAnswer) {
	r.ds = []guard.ParentAnswer{answer}
	r.answerAsParent()
}

func (r *rig) answerAsParent() { r.parent.offer(parentView{r.ds, time.Now()}) }

func (r *rig) newKey(ksk bool) *keys.Pair {
	return dnstest.NewKey(r.keyDir(), example, keys.ECDSAP256, ksk, r.now)
}

// storedKeys reads the key files again only if their names have changed, since simulations ask at each step.
func (r *rig) storedKeys() []*keys.Pair {
	names := dnstest.Must(filepath.Glob(filepath.Join(r.keyDir(), "*.key")))
	if !slices.Equal(names, r.keyFiles) {
		r.keyFiles = names
		r.pairs = dnstest.Must(keys.Load(r.keyDir(), example))
	}
	return r.pairs
}

func privatePath(p *keys.Pair) string { return strings.TrimSuffix(p.Path, ".key") + ".private" }

func (r *rig) setTime(p *keys.Pair, event string, in time.Duration) {
	dnstest.Write(r.t, privatePath(p), dnstest.Read(privatePath(p))+event+": "+r.now.Add(in).Format(rdata.TimeLayout)+"\n")
}

func (r *rig) publishes(p *keys.Pair) bool {
	records, _ := r.current().Secure.Top().Set(wire.TypeDNSKEY)
	return dnssec.ParseKeySet(records).Meets(dnssec.KeySet{p.Key})
}

// wantFresh checks every signature that is handed out, and that each has a week left.
func (r *rig) wantFresh() {
	r.t.Helper()
	dnstest.Check(r.t, new(audit.Gate).CheckZone(r.t.Context(), r.current().Secure, r.now))
	if first := dnssec.FirstExpiry(r.current().Secure.Records(), r.now); first.Sub(r.now) < 7*day {
		r.t.Fatalf("on %v a signature expires %v, want a week left", r.now, first)
	}
}

func brief(report *status.Published) string {
	return fmt.Sprintf("%s at source serial %d, with the holds %v and the problems %v", report.State, report.SourceSerial, report.Holds, report.Problems)
}

func (r *rig) wantPublished(sourceSerial uint32) {
	r.t.Helper()
	if report := r.Report(); report.State != status.Current || report.SourceSerial != sourceSerial {
		r.t.Fatalf("got %s, want current at source serial %d", brief(&report), sourceSerial)
	}
	r.wantFresh()
}

func (r *rig) wantHeld(kind string, approvable bool, parts ...string) {
	r.t.Helper()
	report := r.Report()
	i := slices.IndexFunc(report.Holds, func(h status.Hold) bool { return h.Kind == kind })
	if report.State != status.Holding || i < 0 || report.Holds[i].Approvable != approvable {
		r.t.Fatalf("got %s, want a hold of the %s (approvable: %t)", brief(&report), kind, approvable)
	}
	dnstest.WantText(r.t, strings.Join(report.Holds[i].Reasons, "\n"), parts...)
}

func (r *rig) wantProblem(kind, part string) {
	r.t.Helper()
	report := r.Report()
	if !slices.ContainsFunc(report.Problems, func(p status.Problem) bool { return p.Kind == kind && strings.Contains(p.Text, part) }) {
		r.t.Fatalf("got %s, want a %s problem with %q", brief(&report), kind, part)
	}
}

func (r *rig) approveFirst(skipVeto bool) error {
	_, err := r.approve(r.t.Context(), r.describeHolds()[0].ID, skipVeto, r.now)
	return err
}
