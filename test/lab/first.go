//go:build linux

package lab

import (
	"path/filepath"
	"syscall"
	"testing"

	"viewmerge/test/dnstest"
)

// FirstRun does the main job with a binary: it signs an unsigned zone, serves both views, and validates the merged replies.
func FirstRun(t *testing.T, binary string) {
	t.Helper()
	dir := t.TempDir()
	dnstest.Write(t, filepath.Join(dir, "example.zone"), dnstest.Registry)
	Run(t, dir, binary, "init", "example.zone", "--dir", "site", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")
	server := Start(t, dir, binary, "serve", "--config", "site/config.toml")
	server.AwaitLog("msg=ready", 1)
	dnstest.WantText(t, Run(t, dir, binary, "verify", "--server", server.Logged("address"), "--anchor", "site/anchor.ds", "--sample", "example.zone"), " 0 bogus")
	server.Signal(syscall.SIGTERM)
	if code := server.Wait(); code != 0 {
		t.Errorf("SIGTERM ends it with %d, want 0", code)
	}
}
