package keys_test

import (
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/sign/keys"
	"viewmerge/test/dnstest"
)

func TestKeyFiles(t *testing.T) {
	for _, algorithm := range []keys.Algorithm{keys.ECDSAP256, keys.Ed25519, keys.OptIn} {
		dir, zone := t.TempDir(), dnstest.Name("0/25.2.0.192.in-addr.arpa.")
		pairs := dnstest.Must(keys.GeneratePair(dir, zone, algorithm, time.Now()))
		_, err := keys.GeneratePair(dir, zone, algorithm, time.Now())
		dnstest.WantError(t, err, "left alone")
		private := strings.TrimSuffix(pairs[0].Path, ".key") + ".private"
		if mode := dnstest.Must(os.Stat(private)).Mode().Perm(); mode != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("mode %v", mode)
		}
		text := dnstest.Read(private)
		dnstest.Write(t, private, "\ufeff"+strings.ReplaceAll(text, "\n", " \r\n\r\n"))
		if loaded := dnstest.Must(keys.Load(dir, zone)); len(loaded) != 2 || keys.DSText(loaded, time.Now()) != keys.DSText(pairs[:1], time.Now()) {
			t.Errorf("loaded %v", loaded)
		}
		dnstest.Write(t, private, strings.Join(strings.SplitAfter(text, "\n")[:2], ""))
		_, err = keys.Load(dir, zone)
		dnstest.WantError(t, err, ".private", "restore")
	}
}
