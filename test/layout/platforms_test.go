//go:build integration

package layout

import (
	"os"
	"strings"
	"testing"

	loader "golang.org/x/tools/go/packages"

	"viewmerge/test/dnstest"
)

// Types are checked from source, which takes a tenth of the time that compiling does.
// make thorough also runs go vet for each platform.
func TestTheCodeAndItsTestsFitEachPlatform(t *testing.T) {
	for platform := range strings.FieldsSeq(dnstest.Read("testdata/platforms.txt")) {
		system, architecture, _ := strings.Cut(platform, "/")
		settings := &loader.Config{
			Mode: loader.LoadAllSyntax, Dir: root, Tests: true, BuildFlags: []string{"-pgo=off", "-tags=integration,thorough"},
			Env: append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+architecture),
		}
		for loaded := range loader.Postorder(dnstest.Must(loader.Load(settings, "./..."))) {
			for _, err := range loaded.Errors {
				t.Errorf("%s: %v", platform, err)
			}
		}
	}
}
