//go:build linux && integration

package interop

import (
	"fmt"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// Each server has its own way to refuse. Whichever it takes, the error must point at the cause.
func TestARefusedTransferSaysWhatToLookAt(t *testing.T) {
	t.Parallel()
	lab.NeedIsolated(t, "named", "knotd", "nsd")
	keys := dnstest.File(t, fmt.Sprintf("hmac-sha256:unknown:AAAA\nsha256:%s:%s\n", lab.KeyName, lab.KeySecret))
	wrongSecret := dnstest.File(t, "hmac-sha256:"+lab.KeyName+":AAAA")
	for name, start := range lab.NameServers {
		t.Run(name, func(t *testing.T) {
			server := start(t, lab.NewAddress(t), lab.ZoneFile{Origin: "example.", Path: dnstest.File(t, dnstest.Registry)})
			split := func(zone string, flags ...string) (string, int) {
				source := fmt.Sprintf("axfr://%s/%s", server.Address, zone)
				return lab.Try(t, t.TempDir(), append([]string{lab.Binary(), "split", source, "--out", "out"}, flags...)...)
			}
			if output, code := split("example.", "--tsig", keys, "--tsig-name", lab.KeyName); code != 0 {
				t.Fatalf("got exit code %d, want 0:\n%s", code, output)
			}
			for _, c := range []struct {
				zone        string
				flags, want []string
			}{
				{"example.", nil, []string{"transfer rules", "--tsig"}},
				{"example.", []string{"--tsig", keys}, []string{"NOTAUTH", "BADKEY", `"unknown", "transfer."`}},
				{"example.", []string{"--tsig", wrongSecret}, []string{"NOTAUTH", "BADSIG", "another secret"}},
				{"exampel.", []string{"--tsig", keys, "--tsig-name", lab.KeyName}, []string{"NOTAUTH", "the zone's name"}},
			} {
				output, code := split(c.zone, c.flags...)
				dnstest.WantText(t, output, c.want...)
				if code != 2 {
					t.Errorf("exit code %d", code)
				}
			}
		})
	}
}
