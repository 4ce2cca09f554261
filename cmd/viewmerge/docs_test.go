package main

import (
	"encoding"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/publish/service"
	"viewmerge/merge"
	"viewmerge/proxy"
	"viewmerge/test/dnstest"
)

func pages() []string {
	return append(dnstest.Must(filepath.Glob("../../docs/*.md")), "../../README.md", "../../CONTRIBUTING.md")
}

func TestEveryConfigurationExampleLoads(t *testing.T) {
	dnstest.Check(t, proxy.Check("../../config.toml.example"))
	dir := t.TempDir()
	dnstest.Certificate(t, dir)
	for name, from := range map[string]string{"example.zone": "example.zone", "example.signed": "example.signed", "secure.signed": "example.signed"} {
		dnstest.Write(t, filepath.Join(dir, name), dnstest.Read("../../testdata/"+from))
	}
	dnstest.Write(t, filepath.Join(dir, "transfer.key"), "transfer:AAAA")
	dnstest.Write(t, filepath.Join(dir, "provider.key"), "provider:AAAA")
	// This machine may lack the package's directories, and have an example's address.
	anywhere := strings.NewReplacer("/var/lib/viewmerge-signed/", "", "/var/lib/", "", `["0.0.0.0", "::"]`, `["127.0.0.1"]`)
	examples := 0
	for _, page := range pages() {
		for _, match := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(dnstest.Read(page), -1) {
			text := anywhere.Replace(strings.TrimSpace(match[1]) + "\n")
			examples++
			if !strings.Contains(text, "[[zone]]") {
				text += "[[zone]]\nname = \"example.\"\nmode = \"legacy\"\nlegacy.file = \"example.zone\""
			}
			if !strings.HasPrefix(text, "listen") {
				text = "listen = [\"127.0.0.1\"]\n" + text
			}
			check := proxy.Check
			if strings.Contains(text, "[zone.source]") {
				check = service.Check
			}
			if err := check(dnstest.Write(t, filepath.Join(dir, "config.toml"), text)); err != nil {
				t.Errorf("%s: %v in:\n%s", page, err, text)
			}
		}
	}
	if examples < 4 {
		t.Errorf("only %d examples", examples)
	}
}

func keysOf(table reflect.Type, prefix string) (keys []string) {
	for field := range table.Fields() {
		key := field.Tag.Get("toml")
		switch {
		case key == "-":
		case field.Type == reflect.TypeFor[config.View]() || field.Type == reflect.TypeFor[config.Pool]():
			keys = append(keys, keysOf(field.Type, "VIEW.")...)
		case field.Anonymous:
			keys = append(keys, keysOf(field.Type, prefix)...)
		case field.Type == reflect.TypeFor[[]config.Secondary]():
			keys = append(keys, keysOf(field.Type.Elem(), prefix+key+".")...)
		case field.Type.Kind() == reflect.Struct && !reflect.PointerTo(field.Type).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()):
			keys = append(keys, keysOf(field.Type, prefix+key+".")...)
		default:
			keys = append(keys, prefix+key)
		}
	}
	return keys
}

func TestTheManualListsExactlyTheKeys(t *testing.T) {
	wantKeys(t, dnstest.Read("../../docs/configuration.md"), reflect.TypeFor[config.Config](), reflect.TypeFor[config.Zone]())
	wantKeys(t, dnstest.Read("../../docs/publisher-configuration.md"), reflect.TypeFor[config.Publisher](), reflect.TypeFor[config.PublishedZone]())
}

func wantKeys(t *testing.T, manual string, top, zone reflect.Type) {
	t.Helper()
	keys := append(keysOf(top, ""), keysOf(zone, "zone.")...)
	var documented []string
	for _, match := range regexp.MustCompile("(?m)^\\| `([\\w.]+)` \\|").FindAllStringSubmatch(manual, -1) {
		documented = append(documented, match[1])
	}
	slices.Sort(keys)
	slices.Sort(documented)
	if !slices.Equal(slices.Compact(keys), documented) {
		t.Errorf("the keys are\n%v\nbut the manual has\n%v", keys, documented)
	}
}

func TestTheManualHasEveryOutcomeAndNoDeadLink(t *testing.T) {
	for outcome := merge.Outcome(0); outcome.String() != "unknown"; outcome++ {
		dnstest.WantText(t, dnstest.Read("../../docs/merge-rules.md"), "`"+outcome.String()+"`")
	}
	for _, page := range pages() {
		for _, link := range regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(dnstest.Read(page), -1) {
			target, fragment := page, link[2]
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if fragment != "" && !slices.Contains(fragmentsOf(target), fragment) {
				t.Errorf("%s: %s has no heading for #%s", page, target, fragment)
			}
		}
	}
}

func fragmentsOf(page string) (fragments []string) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(dnstest.Read(page), -1) {
		words := punctuation.ReplaceAllString(strings.ToLower(heading[1]), "")
		fragments = append(fragments, strings.ReplaceAll(words, " ", "-"))
	}
	return fragments
}
