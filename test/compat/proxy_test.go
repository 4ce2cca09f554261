//go:build linux

package compat

import (
	"io"
	"mime"
	"net/http"
	"net/netip"
	"net/url"
	"syscall"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

// running is the binary under test, serving a site.
type running struct {
	*lab.Process
	t     *testing.T
	admin string // its address
}

func serve(t *testing.T, dir string) *running {
	t.Helper()
	process := lab.Start(t, dir, viewmerge("serve --config config.toml")...)
	process.AwaitLog("msg=ready", 1)
	process.Address = netip.MustParseAddrPort(process.Logged("address"))
	return &running{process, t, dnstest.Must(url.Parse(process.Logged("url"))).Host}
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
