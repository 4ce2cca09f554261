//go:build linux && integration

package install

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func registryText(serial int, more string) string {
	return dnstest.BriefHead("example.", "ns", serial) + fmt.Sprintf("ns A %s\nwww A 192.0.2.80\nplain NS ns.example.net.\nsigned NS ns.example.net.\nsigned DS %s\n", publicAt.Addr(), dnstest.DS) + more
}

// parent is a signed root, which delegates the registry.
type parent struct {
	t      *testing.T
	dir    string
	server *lab.Process
}

func newParent(t *testing.T) *parent {
	t.Helper()
	p := &parent{t: t, dir: t.TempDir()}
	lab.Run(t, p.dir, lab.Binary(), "keygen", "--zone", ".", "--keys", "keys")
	dnstest.Write(t, p.anchor(), lab.Run(t, p.dir, lab.Binary(), "ds", "--keys", "keys"))
	p.sign("")
	p.server = lab.Knot(t, parentAt, lab.ZoneFile{Origin: ".", Path: filepath.Join(p.dir, "signed")})
	return p
}

func (p *parent) anchor() string { return filepath.Join(p.dir, "anchor") }

func (p *parent) sign(ds string) {
	text := dnstest.BriefHead(".", "root.", 1) + fmt.Sprintf("root. A %s\nexample. NS ns.example.\nns.example. A %s\n", parentAt.Addr(), publicAt.Addr())
	source := dnstest.Write(p.t, filepath.Join(p.dir, "source"), text+regexp.MustCompile(` \d+ IN DS`).ReplaceAllString(ds, " DS"))
	lab.Run(p.t, p.dir, lab.Binary(), "sign", source, "--keys", "keys", "--out", "signed", "--whole")
}

func (p *parent) publish(ds string) {
	p.sign(ds)
	p.server.Signal(syscall.SIGHUP)
}

// legacyKind is a name server as an operator has it before the guide: with a child zone, another zone, and a
// secondary that has a key of its own. SNIPPET is where the guide's lines go.
type legacyKind struct {
	language string // of its block in the guide
	command  []string
	config   string
}

var legacyKinds = []legacyKind{
	{"nsd", []string{"nsd", "-d", "-c"}, `server:
    ip-address: 192.0.2.2
    ip-address: 192.0.2.53
    zonesdir: "DIR"
    username: ""
    database: ""
    pidfile: ""
    xfrdfile: ""
    xfrdir: "DIR"
    zonelistfile: "zones"
remote-control:
    control-enable: no
key:
    name: secondary
    algorithm: hmac-sha256
    secret: "OWNKEY"
zone:
    name: other.
    zonefile: other.zone
zone:
    name: co.example.
    zonefile: co.example.zone
SNIPPET    provide-xfr: 192.0.2.10 secondary
`},
	{"knot", []string{"knotd", "-c"}, `server:
    listen: [192.0.2.2, 192.0.2.53]
    rundir: DIR
database:
    storage: DIR
key:
  - id: secondary
    algorithm: hmac-sha256
    secret: OWNKEY
acl:
  - id: secondary
    address: 192.0.2.10
    key: secondary
    action: transfer
SNIPPET    acl: secondary
  - domain: other.
  - domain: co.example.
template:
  - id: default
    storage: DIR
    global-module: mod-rrl/default
`},
	{"bind", []string{"named", "-g", "-4", "-n", "1", "-c"}, `key "secondary" { algorithm hmac-sha256; secret "OWNKEY"; };
controls { };
zone "other." { type primary; file "other.zone"; };
zone "co.example." { type primary; file "co.example.zone"; };
SNIPPET`},
}

// BIND takes each of these statements only once, so an operator adds to them.
var bindsOwnLines = strings.NewReplacer(
	"options {\n", "options {\npid-file none; session-keyfile none; recursion no; dnssec-validation no; listen-on { 192.0.2.2; 192.0.2.53; };\n",
	"allow-transfer { ", `allow-transfer { key "secondary"; `)

func secretOf(host *lab.Host, keyFile string) string {
	return regexp.MustCompile(`secret "(.*)"`).FindStringSubmatch(host.Read("/etc/viewmerge/" + keyFile))[1]
}

// backEndSnippets returns the guide's lines for each kind of server.
func backEndSnippets(t *testing.T) map[string]string {
	t.Helper()
	guide, snippets := section(t, "migration.md", "Back ends"), map[string]string{}
	for _, kind := range legacyKinds {
		snippets[kind.language] = guide.next(kind.language)
	}
	return snippets
}

const childZone = "co NS ns\n"

type legacyServer struct {
	*lab.Process
	t      *testing.T
	serial int
}

func (k *legacyKind) start(t *testing.T, snippet, secret string) *legacyServer {
	t.Helper()
	dir := t.TempDir()
	dnstest.Write(t, filepath.Join(dir, "example.zone"), registryText(1, childZone))
	dnstest.Write(t, filepath.Join(dir, "other.zone"), dnstest.BriefHead("other.", "ns.example.", 1))
	dnstest.Write(t, filepath.Join(dir, "co.example.zone"), dnstest.BriefHead("co.example.", "ns.example.", 1)+"* A 192.0.2.81\n")
	snippet = bindsOwnLines.Replace(strings.ReplaceAll(snippet, "SECRET", secret))
	config := strings.NewReplacer("DIR", dir, "OWNKEY", lab.KeySecret, "SNIPPET", snippet).Replace(k.config)
	path := dnstest.Write(t, filepath.Join(dir, "conf"), config)
	server := lab.Start(t, dir, append(k.command[:len(k.command):len(k.command)], path)...)
	return &legacyServer{Process: server.AwaitZone(legacyAt, "example."), t: t, serial: 1}
}

func (s *legacyServer) change(more string) {
	s.serial++
	dnstest.Write(s.t, filepath.Join(s.Dir, "example.zone"), registryText(s.serial, childZone+more))
	s.Signal(syscall.SIGHUP)
}
