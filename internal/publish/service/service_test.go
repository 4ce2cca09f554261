package service

import (
	"crypto/tls"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/goleak"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/zonefile"
	"viewmerge/test/dnstest"
)

func TestMain(m *testing.M) {
	dnstest.OverlapWaits()
	goleak.VerifyTestMain(m)
}

const (
	secret   = "c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0"
	fromFile = "source.file = \"zone\"\n"
	toAll    = "[[zone.secondary]]\ngets = \"whole\"\nallow = [\"127.0.0.1\"]\n"
)

type site struct {
	*Service
	t       *testing.T
	dir     string
	address netip.AddrPort
}

func newSite(t *testing.T) *site {
	t.Helper()
	s := &site{t: t, dir: t.TempDir()}
	dnstest.Must(keys.GeneratePair(s.path("keys"), dnstest.Name("example."), keys.ECDSAP256, time.Unix(0, 0)))
	s.write("zone", dnstest.Registry)
	s.write("one.key", "hmac-sha256:one:"+secret)
	s.write("two.key", "hmac-sha256:two:"+secret)
	return s
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) write(name, text string) { dnstest.Write(s.t, s.path(name), text) }

func (s *site) configure(top, zone string) string {
	s.write("publish.toml", fmt.Sprintf("listen = [\"127.0.0.1:0\"]\nstate_dir = \"state\"\n%s\n[[zone]]\nname = \"example.\"\nkeys = \"keys\"\n%s", top, zone))
	return s.path("publish.toml")
}

func (s *site) try(path string, adopt ...zonefile.Source) error {
	running, err := Start(s.t.Context(), path, Options{Adopt: adopt, Log: s.t.Output()})
	if err != nil {
		return err
	}
	s.t.Cleanup(func() { dnstest.Check(s.t, running.Close()) })
	plain, _ := running.server.Addresses()
	s.Service = running
	s.address = plain[0]
	return nil
}

func (s *site) start(top, zone string) *site {
	s.t.Helper()
	dnstest.Check(s.t, s.try(s.configure(top, zone)))
	return s
}

func (s *site) await(what string, condition func(status.Published) bool) {
	s.t.Helper()
	dnstest.Eventually(s.t, 30*time.Second, what, func() bool { return condition(s.Report().Published[0]) })
}

func (s *site) awaitSerial(serial uint32) *site {
	s.t.Helper()
	s.await(fmt.Sprint("serial ", serial), func(p status.Published) bool { return p.Serial == serial })
	return s
}

func has(records []wire.Record, name string) bool {
	return slices.ContainsFunc(records, func(r wire.Record) bool { return r.Owner.Equal(dnstest.Name(name)) })
}

func TestServfailUntilTheFirstVersionThenAXFRAndIXFR(t *testing.T) {
	server := dnstest.NewServer(t)
	s := newSite(t).start("", fmt.Sprintf("source.primaries = [%q]\nfiles.whole = \"whole\"\nfiles.secure = \"secure\"\n", server.Address)+toAll+"tsig = \"one.key\"")
	client := dnstest.Secondary{Server: s.address, KeyName: "one.", Secret: secret}
	_, err := client.AXFR()
	dnstest.WantError(t, err, "rcode: 2")
	if s.Report().Ready {
		t.Error("ready with no version")
	}

	many := "$GENERATE 1-3000 d$ NS ns$.example.net.\n" // so that TSIG must chain its messages
	primary := dnstest.AsPrimary(server, dnstest.Zone(t, dnstest.Registry+many))
	s.awaitSerial(1)
	first := dnstest.CopyOf(dnstest.Must(client.AXFR()))
	for serial := range uint32(3) {
		primary.Publish(dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry, fmt.Sprint(serial+2))+many+fmt.Sprintf("$GENERATE 1-50 d$ DS %d%s", serial+1, dnstest.DS)))
		dnstest.WantRcode(t, dnstest.Send(t, "udp", s.address, new(dns.Msg).SetNotify("example.")), dns.RcodeSuccess)
		s.awaitSerial(serial + 2)
	}
	followed, serial, err := client.Follow(first, 1)
	dnstest.Check(t, err)
	if whole := dnstest.CopyOf(dnstest.Must(client.AXFR())); serial != 4 || !maps.Equal(followed, whole) {
		t.Errorf("the IXFR to serial %d does not lead to the AXFR", serial)
	}
	for from, count := range map[uint32]int{4: 1, 9: 1, 0: len(followed) + 1} {
		if got := len(dnstest.Must(client.IXFR(from))); got != count {
			t.Errorf("from serial %d, %d records", from, got)
		}
	}
	dnstest.Eventually(t, dnstest.Timeout, "the files have serial 4", func() bool {
		whole, secure := dnstest.Zone(t, dnstest.Read(s.path("whole"))), dnstest.Zone(t, dnstest.Read(s.path("secure")))
		return whole.Equal(dnstest.Zone(t, followed.Text())) && secure.Serial() == 4 && secure.Delegations() < 100
	})
	if report := s.Report().Published[0]; primary.Transfers() != "[AXFR IXFR IXFR IXFR]" || report.Transfers["ixfr"] != 1 || report.Secondaries[0].Serial != 4 {
		t.Errorf("got %s from the primary, %d IXFRs out and a secondary at serial %d, want an AXFR and 3 IXFRs, 1 and 4", primary.Transfers(), report.Transfers["ixfr"], report.Secondaries[0].Serial)
	}
}

func TestWhoGetsWhat(t *testing.T) {
	entry := func(gets, allow, more string) string {
		return fmt.Sprintf("[[zone.secondary]]\ngets = %q\nallow = [%q]\n%s\n", gets, allow, more)
	}
	s := newSite(t).start("", fromFile+entry("whole", "127.0.0.2", `tsig = "one.key"`)+entry("secure", "127.0.0.2", `tsig = "two.key"`)+
		entry("Whole", "127.0.0.3", "")+entry("secure", "127.0.0.2/31", "")+entry("secure", "127.0.0.4", "")).awaitSerial(1)
	for _, c := range []struct{ from, key, secret, want string }{
		{"127.0.0.2", "one.", secret, "whole"},
		{"127.0.0.2", "two.", secret, "secure"},
		{"127.0.0.2", "", "", "rcode: 5"}, // it must not fall through to the secure view
		{"127.0.0.2", "one.", "AAAA", "bad"},
		{"127.0.0.2", "three.", secret, "bad"},
		{"127.0.0.3", "", "", "whole"},
		{"127.0.0.4", "", "", "secure"},
		{"127.0.0.5", "", "", "rcode: 5"},
		{"127.0.0.4", "one.", secret, "bad"},
	} {
		records, err := dnstest.Secondary{Server: s.address, From: netip.MustParseAddr(c.from), KeyName: c.key, Secret: c.secret}.AXFR()
		got := "secure"
		switch {
		case err != nil && records == nil:
			got = err.Error()
		case has(records, "hosted.example."):
			got = "whole"
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%+v gets %s", c, got)
		}
	}
	dnstest.WantRcode(t, dnstest.Ask(t, s.address, "example.", dns.TypeSOA, false), dns.RcodeRefused)
	dnstest.WantRcode(t, dnstest.Send(t, "udp", s.address, new(dns.Msg).SetNotify("example.")), dns.RcodeRefused)
}

func TestOddQueries(t *testing.T) {
	s := newSite(t).start("", fromFile+toAll).awaitSerial(1)
	edited := func(qtype uint16, edit func(*dns.Msg)) *dns.Msg {
		query := dnstest.Query("example.", qtype, true)
		edit(query)
		return query
	}
	for what, c := range map[string]struct {
		query          *dns.Msg
		rcode, answers int
	}{
		"SOA":              {dnstest.Query("EXAMPLE.", dns.TypeSOA, false), dns.RcodeSuccess, 1},
		"SOA with DO":      {dnstest.Query("example.", dns.TypeSOA, true), dns.RcodeSuccess, 2},
		"IXFR over UDP":    {new(dns.Msg).SetIxfr("example.", 0, ".", "."), dns.RcodeSuccess, 1},
		"IXFR without SOA": {dnstest.Query("example.", dns.TypeIXFR, false), dns.RcodeFormatError, 0},
		"AXFR over UDP":    {new(dns.Msg).SetAxfr("example."), dns.RcodeFormatError, 0},
		"another type":     {dnstest.Query("example.", dns.TypeNS, false), dns.RcodeRefused, 0},
		"another zone":     {dnstest.Query("signed.example.", dns.TypeSOA, false), dns.RcodeRefused, 0},
		"another class":    {edited(dns.TypeSOA, func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }), dns.RcodeRefused, 0},
		"no question":      {edited(dns.TypeSOA, func(m *dns.Msg) { m.Question = nil }), dns.RcodeFormatError, 0},
		"EDNS 1":           {edited(dns.TypeSOA, func(m *dns.Msg) { m.IsEdns0().SetVersion(1) }), dns.RcodeBadVers, 0},
		"UPDATE":           {new(dns.Msg).SetUpdate("example."), dns.RcodeNotImplemented, 0},
	} {
		if reply := dnstest.Send(t, "udp", s.address, c.query); reply.Rcode != c.rcode || len(reply.Answer) != c.answers {
			t.Errorf("%s:\n%v", what, reply)
		}
	}
}

// A panic would end the connection.
func TestDamagedRequestsGetAReply(t *testing.T) {
	s := newSite(t).start("log.level = \"error\"", fromFile+toAll+`tsig = "one.key"`).awaitSerial(1)
	query := new(dns.Msg).SetIxfr("example.", 1, "ns.example.", "admin.example.").SetEdns0(1232, true)
	sound, _, err := dns.TsigGenerate(query.SetTsig("one.", dns.HmacSHA256, 300, time.Now().Unix()), secret, "", false)
	dnstest.Check(t, err)
	conn, random := dnstest.Must(net.Dial("tcp", s.address.String())), rand.New(rand.NewPCG(1, 3))
	defer conn.Close()
	for round := range 5000 {
		packet := slices.Clone(sound[:len(sound)-random.IntN(2)*random.IntN(len(sound)-wire.HeaderSize)])
		for range 1 + random.IntN(3) {
			packet[4+random.IntN(len(packet)-4)] = byte(random.IntN(256) >> random.IntN(8))
		}
		dnstest.Must(conn.Write(wire.AppendFrame(nil, packet)))
		reply, err := wire.ReadFrame(conn, nil)
		if err != nil || reply[7] > 1 {
			t.Fatalf("round %d: %x gets %x, %v", round, packet, reply, err)
		}
	}
}

func TestTransfersOverTLS(t *testing.T) {
	s := newSite(t)
	trusted := dnstest.Certificate(t, s.dir)
	const top = `tls = {listen = ["127.0.0.1:0"], certificate = "cert.pem", key = "key.pem", client_ca = "cert.pem"}`
	s.start(top, fromFile+toAll+"require_tls = true").awaitSerial(1)
	_, err := dnstest.Secondary{Server: s.address}.AXFR()
	dnstest.WantError(t, err, "rcode: 5")

	_, overTLS := s.server.Addresses()
	client := dnstest.Secondary{Server: overTLS[0], TLS: &tls.Config{RootCAs: trusted, ServerName: "127.0.0.1", NextProtos: []string{"dot"}, MinVersion: tls.VersionTLS13}}
	if _, err := client.AXFR(); err == nil {
		t.Error("a client with no certificate gets the zone")
	}
	client.TLS.Certificates = []tls.Certificate{dnstest.Must(tls.LoadX509KeyPair(s.path("cert.pem"), s.path("key.pem")))}
	if !has(dnstest.Must(client.AXFR()), "hosted.example.") {
		t.Error("the zone is not whole")
	}
}

func TestASlowClientAndStrangersHoldNobodyUp(t *testing.T) {
	s := newSite(t)
	large := dnstest.Registry + "$GENERATE 1-40000 d$.hosted TXT " + strings.Repeat("x", 250) + "\n" // more than the kernel buffers
	s.write("zone", large)
	s.start("limits.tcp_connections = 2\nlimits.tcp_write_timeout = \"1h\"", fromFile+toAll).awaitSerial(1)
	connect := func(from string) net.Conn {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
		conn := dnstest.Must(dialer.Dial("tcp", s.address.String()))
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	slow := connect("127.0.0.1")
	dnstest.Check(t, (&dns.Conn{Conn: slow}).WriteMsg(new(dns.Msg).SetAxfr("example.")))
	dnstest.Must(io.ReadFull(slow, make([]byte, 100)))
	for range 40 {
		connect("127.0.0.7")
	}
	s.write("zone", large+"new NS ns\n")
	s.awaitSerial(2)
	if !has(dnstest.Must(dnstest.Secondary{Server: s.address}.IXFR(1)), "new.example.") {
		t.Error("the change is missing")
	}
	if report := s.Report(); report.Published[0].Transfers["axfr"] != 0 || report.Drops["tcp_refused"] != 8 {
		t.Errorf("the slow transfer has ended, or strangers have no limit: %+v", report)
	}
}

func TestNotifyIsRepeatedAndEachSerialShows(t *testing.T) {
	at := func(serial string) string { return dnstest.WithSerial(dnstest.Registry, serial) }
	lossy, leading := dnstest.NewServer(t, dnstest.Zone(t, at("40"))), dnstest.NewServer(t, dnstest.Zone(t, at("50")))
	var notifies atomic.Int64
	lossy.Behave(func(x *dnstest.Exchange) {
		if x.Query.Opcode != dns.OpcodeNotify {
			x.Send(x.Reply)
		} else if notifies.Add(1) > 1 && x.Query.Answer[0].(*dns.SOA).Serial == 51 {
			x.Send(new(dns.Msg).SetReply(x.Query))
		}
	})
	// With no state, it goes on from the highest serial of its targets.
	s := newSite(t).start("", fromFile+toAll+fmt.Sprintf("notify = [%q, %q]", lossy.Address, leading.Address)).awaitSerial(51)
	s.await("the NOTIFY is taken, and the target still behind", func(p status.Published) bool {
		first := p.Secondaries[0]
		return notifies.Load() > 1 && first.Problem == "" && first.State == status.SecondaryBehind && first.Serial == 40 && first.BehindSeconds > 0
	})
	lossy.Load(dnstest.Zone(t, at("51")))
	leading.Load(dnstest.Zone(t, at("60")))
	s.await("one is current and one ahead", func(p status.Published) bool {
		return p.Secondaries[0].State == status.SecondaryCurrent && p.Secondaries[0].BehindSeconds == 0 && strings.Contains(p.Secondaries[1].Problem, "--adopt")
	})
	dnstest.WantText(t, s.Report().Text(), "publisher: CURRENT", lossy.Address.String()+" (whole): current, serial 51", "ahead, serial 60")
}

func TestAStateFromABackupDoesNotUseASecondarysSerialsAgain(t *testing.T) {
	s, secondary := newSite(t), dnstest.NewServer(t)
	zone := fromFile + toAll + fmt.Sprintf("notify = [%q]", secondary.Address)
	t.Run("before the backup", func(t *testing.T) {
		earlier := site{t: t, dir: s.dir}
		earlier.start("", zone).awaitSerial(1)
	})
	secondary.Load(dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry, "5")))
	s.write("zone", dnstest.Registry+"new NS ns\n")
	s.start("", zone).awaitSerial(6)
}

func TestTheParentsDSIsAskedFor(t *testing.T) {
	const root = ". 60 SOA a. b. 1 1 1 1 1\n. 60 NS a.\nexample. 60 NS a.\n"
	parent := dnstest.NewServer(t, dnstest.Zone(t, root+"example. 60 DS "+dnstest.DS))
	s := newSite(t).start("", fmt.Sprintf("parent_servers = [%q]\nparent_check_interval = \"100ms\"\n", parent.Address)+fromFile+toAll)
	s.await("a hold", func(p status.Published) bool { return p.State == status.Holding })
	dnstest.WantRcode(t, dnstest.Ask(t, s.address, "example.", dns.TypeSOA, false), dns.RcodeServerFailure)
	parent.Load(dnstest.Zone(t, root+keys.DSText(dnstest.Must(keys.Load(s.path("keys"), nil)), time.Now())))
	s.await("a version", func(p status.Published) bool { return p.State == status.Current && p.DS == status.DSPresent })
}

func TestApproveOverTheSocket(t *testing.T) {
	s := newSite(t)
	deep := s.path(strings.Repeat("long", 30)) // too long for the name of a socket
	dnstest.Check(t, os.Symlink(s.dir, deep))
	s.dir = deep
	control := dnstest.Must(NewControl(s.configure("", fromFile+toAll)))
	_, err := control.Held(t.Context(), "")
	dnstest.WantError(t, err, "is viewmerge publish running")

	s.start("", fromFile+toAll).awaitSerial(1).write("zone", dnstest.Head)
	s.await("a hold", func(p status.Published) bool { return p.State == status.Holding })
	_, err = control.Held(t.Context(), "other.")
	dnstest.WantError(t, err, "no zone other.")
	held := dnstest.Must(control.Held(t.Context(), "example."))
	if serial := dnstest.Must(control.Approve(t.Context(), &held[0], false)); serial != 2 || len(dnstest.Must(control.Held(t.Context(), ""))) != 0 {
		t.Errorf("serial %d, or the hold stays", serial)
	}
	if mode := dnstest.Must(os.Stat(s.path("state/control"))).Mode().Perm(); mode != 0o700 {
		t.Errorf("others can reach the socket: %v", mode)
	}
}

func TestAReloadChangesWhoGetsTheZoneOrNothing(t *testing.T) {
	s := newSite(t).start("", fromFile+toAll).awaitSerial(1)
	s.configure("", "source.file = \"other\"\n"+toAll)
	dnstest.WantError(t, s.Reload(), "zone.source.file", "restart")
	dnstest.WantRcode(t, dnstest.Ask(t, s.address, "example.", dns.TypeSOA, false), dns.RcodeSuccess)
	s.configure("", "zonemd = true\n"+fromFile+toAll+`tsig = "one.key"`)
	dnstest.Check(t, s.Reload())
	dnstest.WantRcode(t, dnstest.Ask(t, s.address, "example.", dns.TypeSOA, false), dns.RcodeRefused)
	s.awaitSerial(2)
}

func TestWhatStopsAStart(t *testing.T) {
	for want, prepare := range map[string]func(*site) []zonefile.Source{
		"in use by another": func(s *site) []zonefile.Source {
			s.start("", fromFile+toAll)
			return nil
		},
		"has no keys for example.": func(s *site) []zonefile.Source {
			dnstest.Check(t, os.RemoveAll(s.path("keys")))
			return nil
		},
		"stock servers cannot serve a whole Opt-In zone": func(s *site) []zonefile.Source {
			dnstest.Check(t, os.RemoveAll(s.path("keys")))
			dnstest.NewKey(s.path("keys"), dnstest.Name("example."), keys.OptIn, true, time.Now())
			return nil
		},
		"give a signed zone": func(s *site) []zonefile.Source { return []zonefile.Source{{Location: s.path("zone")}} },
		"--adopt: ":          func(s *site) []zonefile.Source { return []zonefile.Source{{Location: s.path("missing")}} },
	} {
		s := newSite(t)
		dnstest.WantError(t, s.try(s.configure("", fromFile+toAll), prepare(s)...), want)
	}
}

func TestBadConfigurationsNameTheKey(t *testing.T) {
	s := newSite(t)
	for zone, want := range map[string]string{
		toAll:    "zone.source: missing",
		fromFile: "nobody would get the zone",
		fromFile + "source.primaries = [\"127.0.0.1\"]\n" + toAll:              "both primaries and file",
		fromFile + "source.tsig = \"one.key\"\n" + toAll:                       "applies only to a mirror",
		fromFile + "source.max_loss = 101\n" + toAll:                           "zone.source.max_loss",
		fromFile + "validity = \"1s\"\n" + toAll:                               "zone.validity",
		fromFile + "refresh = \"13d\"\n" + toAll:                               "zone.refresh",
		fromFile + "journal_mb = 0\n" + toAll:                                  "zone.journal_mb",
		fromFile + "files.whole = \"zone\"":                                    "used for something else",
		fromFile + "[zone.secondary]\ngets = \"whole\"":                        "[[zone.secondary]], with double brackets",
		fromFile + "[[zone.secondary]]\nallow = [\"::1\"]":                     "zone.secondary.gets: missing",
		fromFile + "[[zone.secondary]]\ngets = \"all\"\nallow = [\"::1\"]":     `"all" is not allowed`,
		fromFile + toAll + "[[zone.secondary]]\ngets = \"whole\"":              "number 2: zone.secondary.allow: missing",
		fromFile + toAll + "tsig = \"zone\"":                                   "zone.secondary.tsig",
		fromFile + toAll + "require_tls = true":                                "no tls.listen",
		fromFile + toAll + "notfy = []":                                        "zone.secondary.notfy: unknown key",
		fromFile + strings.Repeat(toAll+"notify = [\"127.0.0.2\"]\n", 2):       "in an earlier entry too",
		fromFile + toAll + "notify = [\"::1\"]\nnotify_source = \"127.0.0.1\"": "one address family",
	} {
		dnstest.WantError(t, Check(s.configure("", zone)), "publish.toml", want)
	}
}
