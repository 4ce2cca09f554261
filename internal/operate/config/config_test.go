package config_test

import (
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"viewmerge/internal/operate/config"
	"viewmerge/test/dnstest"
)

const clean = `listen = ["127.0.0.1:53", "[::1]:5300"]
[[zone]]
name = "example."
mode = "merge"
[zone.secure]
servers = ["192.0.2.1:53"]
[zone.legacy]
servers = ["[2001:db8::1]:53"]
`

func edited(oldAndNew ...string) string { return strings.NewReplacer(oldAndNew...).Replace(clean) }

func TestWhatPeopleType(t *testing.T) {
	path := dnstest.File(t, clean)
	want := dnstest.Must(config.Load(path))
	for _, text := range []string{
		"\ufeff" + edited("\n", "\r\n"),
		edited("example.", " EXAMPLE", "merge", "Merge"),
		edited(`mode = "merge"`, "", ":53\"", "\""),
		edited("192.0.2.1:53", "::ffff:192.0.2.1", "[2001:db8::1]:53", "2001:db8::1", "[::1]:5300", "::1@5300"),
	} {
		if got, err := config.Load(dnstest.Write(t, path, text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("error %v, or another result, from:\n%s", err, text)
		}
	}
}

func TestErrorsNameFileAndKey(t *testing.T) {
	top := func(text string) string { return edited("[[zone]]", text+"\n[[zone]]") }
	mirror := clean + "primaries = [\"192.0.2.2\"]\n"
	for text, want := range map[string]string{
		mirror + `file = "x"`:                                "zone.legacy: has both primaries and file",
		mirror + `tsig = "x"`:                                "zone.legacy.tsig: ",
		mirror + `tsig_name = "x"`:                           "name that file in tsig",
		mirror + `tls.ca = "x"`:                              "zone.legacy.tls.name: missing",
		mirror + "tls = true":                                "zone.legacy.tls: write a table",
		mirror + `tls = {name = "a", key = "x"}`:             "zone.legacy.tls.certificate: missing",
		mirror + "max_loss = 101":                            "zone.legacy.max_loss: 101 is out of range",
		mirror + `source = "::1"`:                            "cannot reach 192.0.2.2:53",
		clean + `primaries = ["127.0.0.1"]`:                  "zone.legacy.primaries: 127.0.0.1:53 is the proxy itself",
		clean + `primaries = ["ns.example"]`:                 "is not an IP address",
		clean + `tsig = "x"`:                                 "zone.legacy.tsig: applies only to a mirror",
		top(`state_dir = "file"`):                            "is not a directory",
		edited("mode", "mod"):                                "zone.mod: unknown key",
		clean + `listen = []`:                                "zone.legacy.listen: unknown key",
		edited("merge", "marge"):                             `:4: zone.mode: "marge" is not a mode`,
		edited("192.0.2.1:53", "ns.example"):                 `zone.secure.servers: "ns.example" is not an IP address`,
		edited("192.0.2.1:53", "192.0.2.1:99999"):            "zone.secure.servers",
		edited("192.0.2.1:53", "0.0.0.0"):                    "not the address of one server",
		edited("192.0.2.1", "127.0.0.1"):                     "zone.secure.servers: 127.0.0.1:53 is the proxy itself",
		edited("127.0.0.1", "0.0.0.0", "192.0.2", "127.9.9"): "is the proxy itself",
		top("[forward]\nservers = [\"[::1]:5300\"]"):         "forward.servers: [::1]:5300 is the proxy itself",
		edited(`servers = ["192.0.2.1:53"]`, `file = "x"`):   "zone.secure.file: ",
		edited(`servers = ["192.0.2.1:53"]`, ""):             "zone.secure: missing",
		edited(`["192.0.2.1:53"]`, `"192.0.2.1"`):            "zone.secure.servers: write a list",
		clean + `file = "x"`:                                 "zone.legacy: has both",
		clean + "timeout = 5":                                "zone.legacy.timeout",
		clean + `source = "127.0.0.1"`:                       "zone.legacy.source",
		edited("[[zone]]", "[zone]"):                         "double brackets",
		edited(`name = "example."`, ""):                      "zone.name: missing",
		edited("example.", "a..b"):                           "zone.name",
		edited("example.", "b\u00fccher"):                    "xn--",
		clean + strings.SplitN(clean, "\n", 2)[1]:            "listed twice",
		edited("[::1]:5300", "0.0.0.0"):                      "overlap",
		top(`batch_pause = "2ms"`):                           "batch_pause: 2ms is out of range",
		top("[cache]\nsize_mb = -1"):                         "cache.size_mb: -1 is out of range",
		top("[ratelimit]\nexempt = [\"x\"]"):                 "ratelimit.exempt",
		top("[cookies]\nsecrets = [\"00\"]"):                 "cookies.secrets",
		top("[tls]\nlisten = [\"127.0.0.1\"]"):               "tls.certificate: missing",
		edited(`mode = "merge"`, "canary_percent = nan"):     "zone.canary_percent",
		`listen = ["127.0.0.1"]`:                             "zone: there is none",
	} {
		path := dnstest.File(t, text)
		_, err := config.Load(path)
		dnstest.WantError(t, err, path, want)
	}
}

func TestPathsStartAtTheConfiguration(t *testing.T) {
	zone := dnstest.File(t, dnstest.Head)
	text := "[[zone]]\nname = \"example\"\nmode = \"legacy\"\nlegacy.file = \"file\""
	if got := dnstest.Must(config.Parse(filepath.Join(filepath.Dir(zone), "config.toml"), text)).Zones[0].Legacy.File; got != zone {
		t.Errorf("got %s, want %s", got, zone)
	}
}

func TestAPrimarysDefaultPortFollowsTLS(t *testing.T) {
	for more, want := range map[string]string{"": "[192.0.2.2:53 192.0.2.3:53]", `tls.name = "a"`: "[192.0.2.2:853 192.0.2.3:53]"} {
		c := dnstest.Must(config.Parse("config.toml", clean+"primaries = [\"192.0.2.2\", \"192.0.2.3:53\"]\n"+more))
		if got := fmt.Sprint(c.Zones[0].Legacy.PrimaryAddresses()); got != want {
			t.Errorf("with %q: got %s, want %s", more, got, want)
		}
	}
}
