//go:build linux

// Package planted takes safeguards out of the code, and wants the simulations to notice.
// A simulation that passes shows something only if it can fail.
package planted

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
)

// edit replaces the one place where a source file has a text.
type edit struct{ file, old, planted string }

var proxyFaults = map[string]struct {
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
	"a mirror takes a difference from any primary": {[]edit{
		{"internal/zone/source/follower.go", "return p == own || f.state.Zone.IsSigned()", "return true"},
	}, "TestSimulationOfHistories", "no primary has had this whole version"},
	"a restart forgets a doubt": {[]edit{
		{"internal/zone/mirror/copy.go", "\t\tc.disk.note(c.notesOf(c.served))\n\t}\n\tif c.desk", "\t}\n\tif c.desk"},
	}, "TestSimulationOfHistories", "no primary has had this whole version"},
	"a restart forgets the last good version": {[]edit{
		{"internal/zone/mirror/copy.go", "if stored != nil &&", "if stored != nil && !stored.Held &&"},
	}, "TestSimulationOfHistories", "no primary has had this whole version"},
	"a copy that is behind goes on answering": {[]edit{
		{"views/mirror.go", "state.Held == nil && state.MayLag(now)", "state.Held != nil"},
	}, "TestSimulationOfMirrors", "no recent version of the zone"},
}

const rules, evidence, wait = "internal/sign/rollover/rules.go", "internal/sign/rollover/evidence.go", "internal/sign/rollover/wait.go"

var missingWaits = map[string]edit{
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
}

const root = "../.."

// apply returns the file's text with the fault in it.
func (e edit) apply(t *testing.T) string {
	t.Helper()
	source := dnstest.Read(filepath.Join(root, e.file))
	if count := strings.Count(source, e.old); count != 1 {
		t.Fatalf("%s has %q %d times, want once; plant the fault anew", e.file, e.old, count)
	}
	return strings.Replace(source, e.old, e.planted, 1)
}

// This is quick, so that a change to a safeguard shows in every run, and not only in make thorough.
func TestEachFaultCanStillBePlanted(t *testing.T) {
	edits := slices.Collect(maps.Values(missingWaits))
	for _, fault := range proxyFaults {
		edits = append(edits, fault.edits...)
	}
	for _, e := range edits {
		e.apply(t)
	}
}
