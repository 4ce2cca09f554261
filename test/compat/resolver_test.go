//go:build linux && integration

package compat

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
)

// resolve starts a resolver. The file anchor.ds in its directory has the root's DS, and
// wrong.ds one that no key of example. matches.
func resolve(t *testing.T, flags string) (resolver *running, upstream *dnstest.Server) {
	t.Helper()
	dir := t.TempDir()
	dnstest.Write(t, filepath.Join(dir, "anchor.ds"), dnstest.Read(dnstest.RootAnchor(t)))
	dnstest.Write(t, filepath.Join(dir, "wrong.ds"), "example. DS "+dnstest.DS)
	upstream = dnstest.NewResolver(t, dnstest.NewTree(t, dnstest.OptIn).Zones()...)
	line := fmt.Sprintf("resolve --listen 127.0.0.1:0 --admin 127.0.0.1:0 --anchor anchor.ds --upstream %s %s", upstream.Address, flags)
	resolver = start(t, dir, line)
	dnstest.Ask(t, resolver.Address, "host.example.", dns.TypeA, true)
	return resolver, upstream
}

func TestResolversRoutes(t *testing.T) {
	t.Parallel()
	resolver, _ := resolve(t, "")
	resolver.awaitSuccess("status --admin $ADMIN --require-ready")
	keepsPromises(t, "resolver-routes.txt", resolver.routes())
}

// The resolver at $DNS is the upstream of these.
const resolverLines = `lookup www.signed.example. A --upstream $DNS --anchor anchor.ds
lookup unsigned.example./DS missing.example. --upstream $DNS --anchor anchor.ds --json
lookup www.signed.example. --upstream $DNS --anchor wrong.ds
lookup www.signed.example. --upstream $DNS --anchor wrong.ds --insecure signed.example.
lookup www.signed.example. --upstream $DNS --anchor anchor.ds --time 2001-01-01
lookup www.signed.example. --upstream $DNS --anchor missing.ds
lookup www.signed.example. --upstream $DNS --anchor anchor.ds --tls-ca missing.pem
resolve --listen $DNS --upstream 127.0.0.1:9 --anchor missing.ds
resolve --listen $DNS --anchor anchor.ds
status --admin $ADMIN --require-ready`

func TestResolversExitCodes(t *testing.T) {
	t.Parallel()
	resolver, _ := resolve(t, "--allow 192.0.2.0/24 --cache-mb 1 --log-format text")
	resolver.awaitSuccess("status --admin $ADMIN --require-ready")
	offered := resolver.exitCodes(resolverLines)
	keepsPromises(t, "resolver-exit-codes.txt", append(offered, fmt.Sprintf("%d: resolve, after SIGTERM", resolver.stop())))
}

// This resolver has an anchor that fails and a name that is exempt. Then its anchors are spoilt, and its upstream goes.
func TestResolversJSONFieldsAndMetrics(t *testing.T) {
	t.Parallel()
	resolver, upstream := resolve(t, "--anchor wrong.ds --insecure unsigned.example.=2090-01-01")
	resolver.traffic = func() {
		for _, name := range []string{".", "host.example.", "www.unsigned.example."} {
			dnstest.Ask(t, resolver.Address, name, dns.TypeA, true)
		}
	}
	resolver.collect(".resolver.anchors[].problem string", ".history[].outcomes.secure number", ".history[].outcomes.insecure number", ".history[].outcomes.bogus number")
	lookup := fmt.Sprintf("lookup to-unsigned.example. missing.example. --upstream %s --anchor ", upstream.Address)
	printed := slices.Concat(fieldsPrinted(t, resolver.Dir, lookup+"anchor.ds"), fieldsPrinted(t, resolver.Dir, lookup+"wrong.ds"))

	resolver.traffic = nil
	upstream.Close()
	dnstest.Write(t, filepath.Join(resolver.Dir, "wrong.ds"), "nonsense")
	resolver.collect(".resolver.upstreams[].problem string", ".reloads.last_error string", ".not_ready[] string")
	keepsPromises(t, "resolver-json.txt", append(resolver.fields, printed...))
	keepsPromises(t, "resolver-metrics.txt", resolver.metrics)
	wantEveryMetricOfTheManual(t, "resolver-metrics.txt", "Of a resolver")
}
