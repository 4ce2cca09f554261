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
			{"internal/transport/upstream/version.go", "(pool.options.Secure || wire.SerialAfter(state.bestSerial, serial))", "wire.SerialAfter(state.bestSerial, serial)"},
			{"internal/serve/cache/denial.go", "return h.reply.Spans.Consistent()", "return true"},
		}, "TestSimulation", "no one recent version of the secure view"},
		"a lagging server denies a name": {[]edit{
			{"internal/transport/upstream/state.go", "s.standing <= justBehind || !next.Up", "true"},
			{"internal/transport/upstream/version.go", "case !fresh:", "case !fresh && pool.options.Secure:"},
		}, "TestSimulation", "a wrong NXDOMAIN: no recent version of the zone"},
		"a mirror takes half a transfer": {[]edit{
			{"internal/zone/transfer/transfer.go", "\t\tif err != nil {\n\t\t\treturn err\n\t\t}\n\t\tif r.Serial()", "\t\tif err != nil {\n\t\t\treturn nil\n\t\t}\n\t\tif r.Serial()"},
		}, "TestSimulationOfMirrors", "no recent version of the zone"},
		"a copy that is behind goes on answering": {[]edit{
			{"views/mirror.go", "state.Held == nil && state.MayLag(now)", "state.Held != nil"},
		}, "TestSimulationOfMirrors", "no recent version of the zone"},
	} {
		t.Run(fault, func(t *testing.T) {
			wantFailure(t, c.edits, c.want, "-run", "^"+c.test+"$", "./proxy", "-seeds", "48")
		})
	}
}

func TestTheRolloverSimulationFailsWithoutAnyOneWait(t *testing.T) {
	const rules, evidence, wait = "internal/sign/rollover/rules.go", "internal/sign/rollover/evidence.go", "internal/sign/rollover/wait.go"
	for missing, e := range map[string]edit{
		"for a new ZSK to be known":             {rules, "len(predecessors) > 0 && !zsk.DNSKEY.IsEverywhere()", "len(predecessors) > 0 && !zsk.DNSKEY.On"},
		"for an old ZSK's signatures to go":     {rules, "return k.Signatures.IsGone() &&", "return !k.Signatures.On &&"},
		"for the zone to be signed anew":        {evidence, "isResigned() finding {", "isResigned() finding { e.Outdated = 0;"},
		"for a new KSK to be known":             {rules, "!ksk.DNSKEY.IsEverywhere() && !isHurried", "!ksk.DNSKEY.On && !isHurried"},
		"for every server of the parent":        {evidence, "for i := range e.Parents {", "for i := range e.Parents[:1] {"},
		"for the old DS to leave the caches":    {evidence, "s.DS.isOver(s.DSTTL.needed(p))", "s.DS.isOver(p.Propagation)"},
		"for the old algorithm's DS to go":      {evidence, "s.isOutgoing(k) && k.Public.Algorithm == algorithm", "false && algorithm == 0"},
		"for a new algorithm's signatures":      {rules, "s.ZSK() != nil && s.ZSK().Signatures.IsEverywhere()", "s.ZSK() != nil && s.ZSK().Signatures.On"},
		"for an old algorithm's keys to go":     {rules, "!other.DNSKEY.IsGone()", "other.DNSKEY.On"},
		"for every secondary":                   {evidence, "range e.Secondaries {", "range e.Secondaries[:min(1, len(e.Secondaries))] {"},
		"for the instances that cannot be seen": {wait, " + p.Propagation + rounding", " + rounding"},
		"for a TTL that has been lowered":       {wait, "if ttl >= l.TTL {", "if true {"},
		"for a clock that has jumped":           {"internal/sys/steady/steady.go", "c.doubted >= Probation", "c.doubted >= 0"},
	} {
		t.Run(missing, func(t *testing.T) {
			t.Parallel()
			wantFailure(t, []edit{e}, "bogus on", "-run", "^TestTenYearsOfRollovers$", "-failfast", "./internal/publish/pipeline", "-seeds", "8")
		})
	}
}

// wantFailure runs go test with the edits, and leaves the files as they are.
func wantFailure(t *testing.T, edits []edit, want string, arguments ...string) {
	t.Helper()
	root := dnstest.Must(filepath.Abs("../.."))
	replaced := map[string]string{}
	for _, e := range edits {
		path := filepath.Join(root, e.file)
		source := dnstest.Read(path)
		if strings.Count(source, e.old) != 1 {
			t.Fatalf("%s no longer has %q once; plant the fault anew", e.file, e.old)
		}
		replaced[path] = dnstest.File(t, strings.Replace(source, e.old, e.planted, 1))
	}
	overlay := dnstest.File(t, fmt.Sprintf(`{"Replace": %s}`, dnstest.Must(json.Marshal(replaced))))
	output, code := lab.Try(t, root, append([]string{"go", "test", "-vet=off", "-overlay", overlay}, arguments...)...)
	if found := strings.Count(output, want); code == 0 || found == 0 {
		t.Errorf("the simulation exits with %d:\n%s", code, output)
	} else {
		_, rest, _ := strings.Cut(output, want)
		detail, _, _ := strings.Cut(rest, "\n")
		t.Logf("found %d times, first: %s%s", found, want, detail)
	}
}
