package main

import (
	"encoding/json"
	"io"
	"strings"
	"testing"

	"viewmerge/internal/publish/service"
	"viewmerge/test/dnstest"
)

func startPublisher(t *testing.T, moreOfZone string) *service.Service {
	t.Helper()
	inEmptyDirectory(t)
	call(t, exitOK, "init example.zone --publish --dir . --listen 127.0.0.1:0 --admin 127.0.0.1:0")
	dnstest.Write(t, "publish.toml", dnstest.Read("publish.toml")+moreOfZone)
	publisher := dnstest.Must(service.Start(t.Context(), "publish.toml", service.Options{Log: io.Discard}))
	t.Cleanup(func() { dnstest.Check(t, publisher.Close()) })
	dnstest.Eventually(t, dnstest.Timeout, "there is a version", func() bool { return publisher.Report().Ready })
	return publisher
}

func TestKeysWithoutAPolicy(t *testing.T) {
	startPublisher(t, "")
	prints(t, exitOK, "keys --config publish.toml", "the times in the key files rule", "KSK   13         file   active", strings.TrimSpace(dnstest.Read("anchor.ds")))
	prints(t, exitFailed, "keys roll zsk --config publish.toml", "has no [zone.policy]")
	prints(t, exitFailed, "keys --config publish.toml --zone other", "has no zone other.")
}

func TestKeysRollStatesTheCostOfTheFastPathFirst(t *testing.T) {
	publisher := startPublisher(t, "[zone.policy]\n")
	count := func() int {
		var listed struct{ Zones []service.ZoneKeys }
		stdout, _ := call(t, exitOK, "keys --config publish.toml --json")
		dnstest.Check(t, json.Unmarshal([]byte(stdout), &listed))
		return len(listed.Zones[0].Keys.Keys)
	}
	for line, want := range map[string]string{
		"keys roll":                                 "say what to roll",
		"keys roll algorithm":                       "say what to roll",
		"keys roll algorithm gost":                  `"gost" is not supported`,
		"keys roll algorithm 13":                    "has algorithm 13 already",
		"keys roll algorithm ed25519 --compromised": "is for zsk or ksk",
		"keys request":                              "the KSK is not offline",
	} {
		prints(t, exitFailed, line+" --config publish.toml", want)
	}
	prints(t, exitOK, "keys roll zsk --config publish.toml --dry-run", "can begin")
	prints(t, exitOK, "keys roll zsk --config publish.toml --compromised --dry-run", "fails for up to 1h0m0s")
	prints(t, exitFindings, "keys roll zsk --config publish.toml --compromised", "fails for up to 1h0m0s", "Nothing has changed")
	if count() != 2 {
		t.Fatal("a key has been made")
	}
	prints(t, exitOK, "keys roll ZSK --config publish.toml --compromised --yes", "fails for up to", "The ZSK rollover has begun")
	prints(t, exitOK, "keys roll ksk --config publish.toml", "The KSK rollover has begun")
	if count() != 4 {
		t.Error("there are not two new keys")
	}
	dnstest.WantText(t, publisher.Report().Text(), "rollover     ksk", "waits        key ")
}
