// Package admin answers an operator's questions about the running process. It
// serves the read-only HTTP routes (metrics, health, the status report and the
// status page), and tells a dry run whether a reload would be accepted.
package admin

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"viewmerge/internal/operate/status"
)

const (
	maxConnections = 64
	maxHeaderSize  = 16 << 10
	requestTimeout = 10 * time.Second
	headerTimeout  = 5 * time.Second
	idleTimeout    = 30 * time.Second

	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

//go:embed page
var page embed.FS

// Serve answers on listener until ctx ends, under the names in hosts, or any if that is nil.
// report gives the present state. A failure is only logged, since DNS matters more.
func Serve(ctx context.Context, listener net.Listener, hosts []string, report func() *status.Report, log *slog.Logger) {
	if err := serve(ctx, listener, hosts, report, log); err != nil {
		log.ErrorContext(ctx, "the admin listener has failed; DNS is still served", "error", err)
	}
}

func serve(ctx context.Context, listener net.Listener, hosts []string, report func() *status.Report, log *slog.Logger) error {
	ctx, cancel := context.WithCancel(ctx)
	var background sync.WaitGroup
	defer background.Wait()
	defer cancel()

	traffic := new(history)
	handler, err := routes(hosts, report, traffic)
	if err != nil {
		return err
	}
	server := &http.Server{
		Handler: handler, MaxHeaderBytes: maxHeaderSize, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, IdleTimeout: idleTimeout,
		ConnState: new(clients).note,
	}
	background.Go(func() {
		traffic.record(ctx, report)
		_ = server.Close() // its only error is the listener's, closed already
	})
	if err := server.Serve(listener); ctx.Err() == nil && !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func routes(hosts []string, report func() *status.Report, traffic *history) (http.Handler, error) {
	files, err := fs.Sub(page, "page")
	if err != nil {
		return nil, err
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(report), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	// A client that hangs up mid-reply needs no handling, so writes go unchecked.
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if r := report(); r.Ready {
			_, _ = io.WriteString(w, "ready\n")
		} else {
			http.Error(w, "not ready: "+strings.Join(r.NotReady, "\nnot ready: "), http.StatusServiceUnavailable)
		}
	})
	mux.HandleFunc("GET /api/status", func(w http.ResponseWriter, _ *http.Request) {
		r := report()
		r.History = traffic.points()
		r.Overview = r.Summarize()
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(r) //nolint:errchkjson // as above
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		if answersFor(hosts, r.Host) {
			mux.ServeHTTP(w, r)
		} else {
			http.Error(w, "admin.hosts does not list this name; add it, or use the address", http.StatusMisdirectedRequest)
		}
	}), nil
}
