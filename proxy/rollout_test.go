package proxy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/keys"
	"viewmerge/test/dnstest"
)

const sampling = "\nsamples_per_second = 1000\nmin_samples = 20\n"

// awaitVerdict asks about names until the verdict comes.
func (r *rig) awaitVerdict(verdict string, names ...string) status.Zone {
	r.t.Helper()
	var z status.Zone
	dnstest.Eventually(r.t, 2*dnstest.Timeout, "the verdict "+verdict, func() bool {
		for _, name := range names {
			r.ask(name, dns.TypeA)
		}
		z = r.zoneStatus()
		return z.Verdict == verdict
	})
	return z
}

func TestShadowFindsADifferenceAndSeesItRepaired(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{zone: `mode = "shadow"` + sampling})
	if z := r.zoneStatus(); z.Verdict != status.NotYet || dnstest.Has(r.ask("unsigned.example.", dns.TypeA).Ns, dns.TypeNSEC3) {
		t.Fatalf("ready without samples, or a client got a merged reply: %+v", z)
	}
	r.legacy[0].Load(dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry, "9")))
	sound := []string{"example.", "www.example.", "a.unsigned.example.", "missing.example.", "a.wild.example.", "co.example."}
	if z := r.awaitVerdict(status.Ready, append(sound, "signed.example.")...); len(z.Examples) > 0 {
		t.Fatalf("sound views differ: %+v", z.Examples)
	}
	for kind, planted := range map[string][2]string{
		"authority": {"signed NS ns", "signed.example."}, "glue": {"ns.signed A 192.0.2.99", "signed.example."},
		"rcode": {"stray A 192.0.2.1", "stray.example."}, "answer": {"ns A 192.0.2.1", "ns.example."},
	} {
		r.legacy[0].Load(dnstest.Zone(t, dnstest.Registry+planted[0]))
		z := r.awaitVerdict(status.Blocked, planted[1])
		if e := z.Examples[0]; z.Differences[kind] == 0 || e.Name != planted[1] || e.Kind != kind || len(e.Legacy) < 2 || len(e.Merged) < 2 {
			t.Fatalf("got the differences %v and the example %+v, want a %s at %s with both replies", z.Differences, e, kind, planted[1])
		}
		dnstest.Eventually(t, dnstest.Timeout, "many clean samples", func() bool {
			r.ask("missing.example.", dns.TypeA)
			return r.zoneStatus().Samples.Clean > 20
		})
		if r.zoneStatus().Verdict != status.Blocked {
			t.Fatal("clean samples of other names made it forget")
		}
		r.legacy[0].Load(dnstest.Zone(t, dnstest.Registry))
		r.awaitVerdict(status.Ready, sound...)
	}
}

func TestShadowClientsDoNotWaitForTheSecureView(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{zone: `mode = "shadow"` + sampling, view: `timeout = "30s"`})
	r.secure[0].Behave(silent)
	dnstest.Eventually(t, dnstest.Timeout, "samples are skipped", func() bool {
		r.wantReferral("unsigned.example.")
		return r.zoneStatus().Samples.Skipped > 0
	})
}

func TestMergeModeGoesOnValidating(t *testing.T) {
	t.Parallel()
	r := newRig(t, dnstest.Registry, setup{zone: sampling})
	secure, _ := dnstest.Views(t, dnstest.Registry, dnstest.OptOut)
	r.secure[0].Load(dnstest.Edit(secure, func(record *wire.Record) bool {
		if record.Type == wire.TypeDS {
			record.Data[0]++
		}
		return true
	}))
	if z := r.awaitVerdict(status.Blocked, "signed.example."); z.Samples.Bogus == 0 || z.Examples[0].Kind != "bogus" {
		t.Errorf("got %d bogus samples and an example of kind %q, want some and bogus", z.Samples.Bogus, z.Examples[0].Kind)
	}
}

func TestParentsDSGuardsTheMode(t *testing.T) {
	t.Parallel()
	const root = "$TTL 60\n. SOA a. b. 1 1 1 1 1\nexample. NS ns.example.\n"
	ds := strings.Replace(keys.DSText(dnstest.Keys(t, dnstest.Name("example."), dnstest.OptOut), time.Now()), " 3600 ", " 60 ", 1)
	parent := dnstest.NewServer(t, dnstest.Zone(t, root))
	watching := "parent_check_interval = \"100ms\"\nparent_servers = [\"" + parent.Address.String() + "\"]\n"
	r := newRig(t, dnstest.Registry, setup{zone: watching})
	inMode := func(mode, more string) error { return r.reloadWith(setup{zone: more + "\nmode = \"" + mode + "\""}) }

	parent.Load(dnstest.Zone(t, root+ds))
	for _, mode := range []string{"legacy", "shadow", "canary"} {
		dnstest.WantError(t, inMode(mode, watching), "publishes a DS", "ignore_parent_ds")
	}
	dnstest.WantError(t, inMode("legacy", ""), "publishes a DS")
	r.awaitVerdict(status.Complete)

	dnstest.Check(t, inMode("shadow", watching+"ignore_parent_ds = true"))
	dnstest.WantText(t, r.awaitVerdict(status.Blocked).NextStep, "merge")
	dnstest.Check(t, inMode("merge", watching))

	parent.Load(dnstest.Zone(t, root+"example. DS "+dnstest.DS))
	if z := r.awaitVerdict(status.Blocked); z.DS.State != status.DSMismatch {
		t.Errorf("got the DS %s, want mismatch", z.DS.State)
	}
	parent.Behave(faults["refused"])
	dnstest.WantError(t, inMode("legacy", watching), "publishes a DS", parent.Address.String()) // its last word stands
	dnstest.WantText(t, r.report().Text(), "no answer from "+parent.Address.String())

	parent.Behave(nil)
	parent.Load(dnstest.Zone(t, root))
	if z := r.awaitVerdict(status.NotYet); time.Until(z.DS.CachedUntil) < 50*time.Minute {
		t.Errorf("the wait must outlast the DNSKEY's TTL of an hour: %+v", z.DS)
	}
	dnstest.Check(t, inMode("legacy", watching))

	parent.Close()
	r = newRig(t, dnstest.Registry, setup{zone: watching})
	dnstest.WantError(t, inMode("legacy", watching), "does not say whether it has a DS")
}

func TestTheDSIsAbsentOnlyIfEveryParentServerSaysSo(t *testing.T) {
	t.Parallel()
	const root = "$TTL 60\n. SOA a. b. 1 1 1 1 1\nexample. NS ns.example.\n"
	ds := keys.DSText(dnstest.Keys(t, dnstest.Name("example."), dnstest.OptOut), time.Now())
	first, second := dnstest.NewServer(t, dnstest.Zone(t, root)), dnstest.NewServer(t, dnstest.Zone(t, root))
	watching := fmt.Sprintf("parent_check_interval = \"100ms\"\nparent_servers = [%q, %q]\n", first.Address, second.Address)
	r := newRig(t, dnstest.Registry, setup{zone: watching})
	await := func(state string) (got status.DS) {
		dnstest.Eventually(t, dnstest.Timeout, "the DS is "+state, func() bool {
			got = r.zoneStatus().DS
			return got.State == state
		})
		return got
	}
	await(status.DSAbsent)

	second.Behave(faults["refused"])
	dnstest.WantText(t, await(status.DSUnknown).Problem, second.Address.String())
	dnstest.WantText(t, strings.Join(r.awaitVerdict(status.NotYet).Reasons, "\n"), second.Address.String())
	dnstest.WantError(t, r.reloadWith(setup{zone: watching + `mode = "legacy"`}), second.Address.String(), "ignore_parent_ds")

	// The wait for caches starts once the last server has denied the DS, and outlasts another silence.
	first.Load(dnstest.Zone(t, root+ds))
	await(status.DSPresent)
	first.Load(dnstest.Zone(t, root))
	await(status.DSUnknown)
	earliest := time.Now().Add(time.Hour)
	second.Behave(nil)
	until := await(status.DSAbsent).CachedUntil
	if until.Before(earliest) {
		t.Errorf("the wait ends at %v, want %v or later", until, earliest)
	}
	second.Behave(faults["refused"])
	await(status.DSUnknown)
	second.Behave(nil)
	if got := await(status.DSAbsent).CachedUntil; !got.Equal(until) {
		t.Errorf("after a silence the wait ends at %v, want %v", got, until)
	}
	for _, c := range []struct{ zone, state string }{{"", status.DSUnwatched}, {watching, status.DSAbsent}} {
		dnstest.Check(t, r.reloadWith(setup{zone: c.zone}))
		if got := await(c.state).CachedUntil; !got.Equal(until) {
			t.Errorf("with the DS %s the wait ends at %v, want %v", c.state, got, until)
		}
	}
}

// A file that is only tried may name other servers, whose word is not the running proxy's.
func TestTryingAFileLeavesTheParentsDSAsItWas(t *testing.T) {
	t.Parallel()
	const root = "$TTL 60\n. SOA a. b. 1 1 1 1 1\nexample. NS ns.example.\n"
	ds := keys.DSText(dnstest.Keys(t, dnstest.Name("example."), dnstest.OptOut), time.Now())
	watching := func(zone string) string {
		parent := dnstest.NewServer(t, dnstest.Zone(t, zone))
		return "parent_check_interval = \"1h\"\nparent_servers = [\"" + parent.Address.String() + "\"]\n"
	}
	withDS, withoutDS := watching(root+ds), watching(root)
	for name, c := range map[string]struct {
		running, tried, state string
		try                   func(*Server) error
		refused               bool
	}{
		"a dry run that passes": {withDS, withoutDS, status.DSPresent, (*Server).CheckReload, false},
		"a dry run that fails":  {withoutDS, withDS, status.DSAbsent, (*Server).CheckReload, true},
		"a refused reload":      {withoutDS, withDS, status.DSAbsent, (*Server).Reload, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, dnstest.Registry, setup{zone: c.running})
			dnstest.Eventually(t, dnstest.Timeout, "the parent's first answer", func() bool { return r.zoneStatus().DS.State == c.state })
			dnstest.Write(t, r.path, r.config(setup{zone: c.tried + `mode = "legacy"`}))
			if err := c.try(r.Server); (err != nil) != c.refused {
				t.Fatalf("got the error %v, want a refusal: %t", err, c.refused)
			}
			if got := r.zoneStatus().DS; got.State != c.state || !got.CachedUntil.IsZero() {
				t.Errorf("got the DS %s, cached until %v, want %s and no wait", got.State, got.CachedUntil, c.state)
			}
		})
	}
}
