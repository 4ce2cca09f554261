//go:build linux && integration

package compat

import (
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// running is the binary under test, as a proxy, a publisher or a resolver.
type running struct {
	*lab.Process
	t     *testing.T
	admin string // its address

	traffic         func() // makes the queries that collect needs; may be nil
	fields, metrics []string
}

func serve(t *testing.T, dir string) *running {
	t.Helper()
	return start(t, dir, "serve --config config.toml")
}

func start(t *testing.T, dir, line string) *running {
	t.Helper()
	process := lab.Start(t, dir, viewmerge(line)...)
	process.AwaitLog("msg=ready", 1)
	process.Address = netip.MustParseAddrPort(process.Logged("address"))
	return &running{Process: process, t: t, admin: dnstest.Must(url.Parse(process.Logged("url"))).Host}
}

// stop returns the exit code.
func (r *running) stop() int {
	r.Signal(syscall.SIGTERM)
	return r.Wait()
}

// page is the reply to an HTTP request.
type page struct {
	code            int
	mediaType, body string
}

func (r *running) get(route string) page {
	r.t.Helper()
	client := http.Client{Timeout: dnstest.Timeout}
	response, err := client.Get("http://" + r.admin + route)
	dnstest.Check(r.t, err)
	defer response.Body.Close()
	mediaType, _, err := mime.ParseMediaType(response.Header.Get("Content-Type"))
	dnstest.Check(r.t, err)
	return page{response.StatusCode, mediaType, string(dnstest.Must(io.ReadAll(response.Body)))}
}

func (r *running) routes() (offered []string) {
	for _, route := range []string{"/", "/api/status", "/healthz", "/metrics", "/readyz"} {
		got := r.get(route)
		offered = append(offered, fmt.Sprintf("GET %s: %d %s", route, got.code, got.mediaType))
	}
	return offered
}

// collect waits for some fields of the status or series of the metrics, and then notes all of both.
func (r *running) collect(awaited ...string) {
	r.t.Helper()
	var fields, metrics []string
	dnstest.Eventually(r.t, lab.StartTimeout, strings.Join(awaited, " and "), func() bool {
		if r.traffic != nil {
			r.traffic()
		}
		fields = fieldsOf(r.t, "", []byte(r.get("/api/status").body))
		metrics = metricsOf(r.get("/metrics").body)
		return !slices.ContainsFunc(awaited, func(line string) bool { return !slices.Contains(fields, line) && !slices.Contains(metrics, line) })
	})
	r.fields = slices.Concat(r.fields, prefixed("/api/status ", fields), fieldsPrinted(r.t, r.Dir, "status --admin "+r.admin))
	r.metrics = append(r.metrics, metrics...)
}

func parentDS(state string) string {
	return fmt.Sprintf(`viewmerge_parent_ds{state=%q,zone="example."}`, state)
}

// exitCodes runs command lines in order, in which $DNS and $ADMIN stand for the daemon's addresses.
func (r *running) exitCodes(lines string) (offered []string) {
	addresses := strings.NewReplacer("$DNS", r.Address.String(), "$ADMIN", r.admin)
	for line := range strings.SplitSeq(lines, "\n") {
		command, file, isRedirected := strings.Cut(addresses.Replace(line), " > ")
		arguments := viewmerge(command)
		if isRedirected {
			arguments = append([]string{"sh", "-c", `exec "$@" > "$0"`, file}, arguments...)
		}
		_, code := lab.Try(r.t, r.Dir, arguments...)
		offered = append(offered, fmt.Sprintf("%d: %s", code, line))
	}
	return offered
}
