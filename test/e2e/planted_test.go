//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// edit replaces the one place where a source file has a text.
type edit struct{ file, old, planted string }

// A simulation that passes shows something only if it can fail. So it is run
// again with a safeguard taken out of the code.
func TestTheSimulationFindsPlantedFaults(t *testing.T) {
	for fault, c := range map[string]struct {
		edits      []edit
		test, want string
	}{
		"the cache joins two versions": {[]edit{
			{"internal/serve/upstream/version.go", "(pool.options.Secure || wire.SerialAfter(state.bestSerial, serial))", "wire.SerialAfter(state.bestSerial, serial)"},
			{"internal/serve/cache/denial.go", "return h.reply.Spans.Consistent()", "return true"},
		}, "TestSimulation", "no one recent version of the secure view"},
		"a lagging server denies a name": {[]edit{
			{"internal/serve/upstream/state.go", "s.standing <= justBehind || !next.Up", "true"},
			{"internal/serve/upstream/version.go", "case !fresh:", "case !fresh && pool.options.Secure:"},
		}, "TestSimulation", "a wrong NXDOMAIN: no recent version of the zone"},
		"a mirror takes half a transfer": {[]edit{
			{"internal/zone/transfer/transfer.go", "\t\tif err != nil {\n\t\t\treturn err\n\t\t}\n\t\tif r.Serial()", "\t\tif err != nil {\n\t\t\treturn nil\n\t\t}\n\t\tif r.Serial()"},
		}, "TestSimulationOfMirrors", "no recent version of the zone"},
		"a copy that is behind goes on answering": {[]edit{
			{"views/mirror.go", "state.Held == nil && state.MayLag(now)", "state.Held != nil"},
		}, "TestSimulationOfMirrors", "no recent version of the zone"},
	} {
		t.Run(fault, func(t *testing.T) {
			root := dnstest.Must(filepath.Abs("../.."))
			replaced := map[string]string{}
			for _, e := range c.edits {
				path := filepath.Join(root, e.file)
				source := dnstest.Read(path)
				if strings.Count(source, e.old) != 1 {
					t.Fatalf("%s no longer has %q once; plant the fault anew", e.file, e.old)
				}
				replaced[path] = dnstest.File(t, strings.Replace(source, e.old, e.planted, 1))
			}
			overlay := dnstest.File(t, fmt.Sprintf(`{"Replace": %s}`, dnstest.Must(json.Marshal(replaced))))
			output, code := lab.Try(t, root, "go", "test", "-vet=off", "-overlay", overlay, "-run", "^"+c.test+"$", "./proxy", "-seeds", "48")
			if found := strings.Count(output, c.want); code == 0 || found == 0 {
				t.Errorf("the simulation exits with %d:\n%s", code, output)
			} else {
				t.Logf("found %d times", found)
			}
		})
	}
}
