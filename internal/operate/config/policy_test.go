package config_test

import (
	"testing"
	"time"

	"viewmerge/internal/operate/config"
	"viewmerge/test/dnstest"
)

const publishedZone = "[[zone]]\nkeys = \"keys\"\nsource.file = \"zone\"\n"

func TestAPolicyIsThereForTheZoneThatHasItsTable(t *testing.T) {
	text := "state_dir = \"state\"\n" + publishedZone + "name = \"a\"\nfiles.whole = \"a\"\n" +
		publishedZone + "name = \"b\"\nfiles.whole = \"b\"\n[zone.policy]\n" +
		publishedZone + "name = \"c\"\nfiles.whole = \"c\"\npolicy = {zsk_lifetime = \"1s\", propagation_delay = \"0s\"}\n"
	zones := dnstest.Must(config.ParsePublisher("publish.toml", text)).Zones
	a, b, c := zones[0].Policy, zones[1].Policy, zones[2].Policy
	if a.IsSet || !b.IsSet || b.ZSKLifetime.String() != "90d" || !c.IsSet || c.ZSKLifetime.Duration != time.Second || c.DNSKEYTTL.Duration != time.Hour {
		t.Errorf("want no policy, one with a ZSK for 90d, and one with a ZSK for 1s and a TTL of 1h; got:\n%+v\n%+v\n%+v", a, b, c)
	}
}

func TestFaultsOfAPolicyOrAnHSMAreNamed(t *testing.T) {
	const token = `hsm = {module = "/lib/p11.so", token = "t"`
	for lines, want := range map[string]string{
		`policy.zsk_lifetme = "1d"`:                            "zone.policy.zsk_lifetme: unknown key",
		`policy.zsk_lifetime = "10ms"`:                         "zone.policy.zsk_lifetime: 10ms is out of range",
		`policy.ksk_lifetime = "1y"`:                           "is not a duration",
		`policy.dnskey_ttl = "1500ms"`:                         "whole number of seconds",
		`policy.dnskey_ttl = "0s"`:                             "out of range",
		`policy.cds = "on"`:                                    `use "always" or "never" or "delete"`,
		`policy = {offline_ksk = true, ksk_lifetime = "365d"}`: "rolled by hand",
		`policy = {offline_ksk = true, cds = "delete"}`:        "needs the KSK's signature",
		`hsm.token = "t"`:                                      "zone.hsm.module: give the whole path",
		`hsm.pin = "1234"`:                                     "zone.hsm.pin: unknown key",
		token + `}`:                                            "one of pin_file and pin_credential",
		token + `, pin_file = "a", pin_credential = "b"}`:      "one of pin_file and pin_credential",
		token + `, pin_credential = "../pin"}`:                 "not a path",
		token + `, pin_file = "a", sessions = 0}`:              "zone.hsm.sessions: 0 is out of range",
	} {
		_, err := config.ParsePublisher("publish.toml", "state_dir = \"state\"\n"+publishedZone+"name = \"a\"\nfiles.whole = \"a\"\n"+lines)
		dnstest.WantError(t, err, want)
	}
}
