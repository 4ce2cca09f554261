package main

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"testing"

	"viewmerge/proxy"
	"viewmerge/test/dnstest"
)

func TestFromATransferToAMirrorThatIsHeld(t *testing.T) {
	inEmptyDirectory(t)
	whole := dnstest.Zone(t, dnstest.Registry+"$GENERATE 1-50 d$ NS ns.example.net.\n")
	primary := dnstest.AsPrimary(dnstest.NewServer(t), whole)
	call(t, exitOK, fmt.Sprintf("init axfr://%s/example. --dir site --listen 127.0.0.1:0 --admin 127.0.0.1:0", primary.Address))
	dnstest.WantText(t, dnstest.Read("site/config.toml"), `state_dir = "state"`, fmt.Sprintf("primaries = [%q]\nservers = [%[1]q]", primary.Address))

	// Only the proxy writes there.
	prints(t, exitOK, "explain --config site/config.toml d1.example.", "Mirror legacy: current, serial 1", "last transfer: AXFR", "Rule: referral")
	prints(t, exitOK, "serve --config site/config.toml --dry-run", "is valid")
	if _, err := os.Stat("site/state"); err == nil {
		t.Error("the state directory has been made")
	}
	server := dnstest.Must(proxy.Start("site/config.toml", proxy.Options{Logger: slog.New(slog.DiscardHandler)}))
	dnstest.Eventually(t, dnstest.Timeout, "the copy is stored", func() bool {
		_, err := os.Stat("site/state/example.legacy.copy")
		return err == nil
	})
	dnstest.Check(t, server.Shutdown(t.Context()))

	primary.Publish(dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry, "2")))
	prints(t, exitOK, "explain --config site/config.toml d1.example.", "Mirror legacy: held, serial 1", "why: serial 2 has lost 50 of 55", "Rule: referral")
	prints(t, exitFindings, "check --config site/config.toml", "example. legacy: held, serial 1", "[mirror_held]")
	stdout, _ := call(t, exitFindings, "check --config site/config.toml --json")
	var report checkReport
	dnstest.Check(t, json.Unmarshal([]byte(stdout), &report))
	if m := report.Mirrors[0]; m.Zone != "example." || m.View != "legacy" || m.LastTransfer.Serial != 2 {
		t.Errorf("got the %s view of %s at serial %d, want the legacy view of example. at 2", m.View, m.Zone, m.LastTransfer.Serial)
	}

	primary.Close()
	prints(t, exitOK, "check --config site/config.toml", "[primary_problem]")
	dnstest.Check(t, os.RemoveAll("site/state"))
	prints(t, exitFailed, "check --config site/config.toml", "zone.legacy: there is no copy yet")
}
