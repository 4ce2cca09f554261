//go:build linux && thorough

package planted

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestTheSimulationFindsPlantedFaults(t *testing.T) {
	for name, fault := range proxyFaults {
		t.Run(name, func(t *testing.T) {
			wantFailure(t, fault.edits, fault.want, "-run", "^"+fault.test+"$", "./proxy", "-seeds", "48")
		})
	}
}

func TestTheRolloverSimulationFailsWithoutAnyOneWait(t *testing.T) {
	for missing, e := range missingWaits {
		t.Run(missing, func(t *testing.T) {
			t.Parallel()
			wantFailure(t, []edit{e}, "bogus on", "-run", "^TestTenYearsOfRollovers$", "-failfast", "./internal/publish/pipeline", "-seeds", "8")
		})
	}
}

// The rules' own tables need no luck with a seed.
func TestTheRolloverTablesFailWithoutAnyOneWait(t *testing.T) {
	for missing, e := range missingWaits {
		if strings.HasPrefix(e.file, "internal/sign/rollover/") {
			t.Run(missing, func(t *testing.T) { wantFailure(t, []edit{e}, "--- FAIL: ", "./internal/sign/rollover") })
		}
	}
}

// wantFailure runs go test with the edits, and leaves the files as they are.
func wantFailure(t *testing.T, edits []edit, want string, arguments ...string) {
	t.Helper()
	replaced := map[string]string{}
	for _, e := range edits {
		replaced[dnstest.Must(filepath.Abs(filepath.Join(root, e.file)))] = dnstest.File(t, e.apply(t))
	}
	overlay := dnstest.File(t, fmt.Sprintf(`{"Replace": %s}`, dnstest.Must(json.Marshal(replaced))))
	output, code := lab.Try(t, root, append([]string{"go", "test", "-vet=off", "-overlay", overlay}, arguments...)...)
	if found := strings.Count(output, want); code == 0 || found == 0 {
		t.Errorf("the simulation exits with %d, want a failure with %q:\n%s", code, want, output)
	} else {
		_, rest, _ := strings.Cut(output, want)
		detail, _, _ := strings.Cut(rest, "\n")
		t.Logf("found %d times, first: %s%s", found, want, detail)
	}
}
