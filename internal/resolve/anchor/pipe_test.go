//go:build unix

package anchor

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"viewmerge/test/dnstest"
)

func TestAPipeIsReadOnlyOnce(t *testing.T) {
	source := Source{Files: []string{filepath.Join(t.TempDir(), "pipe")}}
	dnstest.Check(t, unix.Mkfifo(source.Files[0], 0o600))
	watcher := source.Watch()
	go func() { dnstest.Must(0, os.WriteFile(source.Files[0], []byte("a. DS "+dnstest.DS), 0o600)) }()
	dnstest.Must(source.Load())
	for range 3 {
		watcher.Look(func(_ *Set, err error) { t.Errorf("got a reload with the error %v, want none", err) })
	}
	_, err := source.Reload()
	dnstest.WantError(t, err, "is a pipe")
}
