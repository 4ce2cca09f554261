package admin

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"testing"

	"viewmerge/internal/operate/status"
	"viewmerge/test/dnstest"
)

func start(t *testing.T, hosts []string) (address string) {
	listener := dnstest.Must(net.Listen("tcp", "127.0.0.1:0"))
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		Serve(ctx, listener, hosts, func() *status.Report { return &status.Report{Ready: true} }, slog.New(slog.DiscardHandler))
	})
	t.Cleanup(running.Wait)
	t.Cleanup(stop)
	return listener.Addr().String()
}

func readiness(t *testing.T, address, host string) int {
	t.Helper()
	request := dnstest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address+"/readyz", nil))
	request.Host = host
	client := http.Client{Timeout: headerTimeout - headerTimeout/5}
	response, err := client.Do(request)
	dnstest.Check(t, err)
	defer response.Body.Close()
	return response.StatusCode
}

func TestOnlyListedNamesAndAddressesAreAnswered(t *testing.T) {
	guarded, open := start(t, []string{"localhost", "NS1.example."}), start(t, nil)
	for host, want := range map[string]int{
		"localhost:8053": http.StatusOK, "ns1.example": http.StatusOK, "192.0.2.1:8053": http.StatusOK, "[::1]": http.StatusOK,
		"stranger.example:8053": http.StatusMisdirectedRequest, "localhost.stranger.example": http.StatusMisdirectedRequest,
	} {
		if got := readiness(t, guarded, host); got != want {
			t.Errorf("%s: got %d, want %d", host, got, want)
		}
		if got := readiness(t, open, host); got != http.StatusOK {
			t.Errorf("%s, without a list: got %d, want 200", host, got)
		}
	}
}

func TestIdleClientsKeepNobodyOut(t *testing.T) {
	address := start(t, nil)
	for range 3 * maxConnections {
		conn := dnstest.Must(net.Dial("tcp", address))
		t.Cleanup(func() { dnstest.Check(t, conn.Close()) })
	}
	if got := readiness(t, address, "localhost"); got != http.StatusOK {
		t.Errorf("got %d, want 200", got)
	}
}
