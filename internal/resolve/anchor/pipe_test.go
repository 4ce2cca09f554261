//go:build unix

package anchor

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"viewmerge/test/dnstest"
)

func TestAPipeIsReadOnlyOnce(t *testing.T) {
	source := Source{Files: []string{filepath.Join(t.TempDir(), "pipe")}}
	dnstest.Check(t, unix.Mkfifo(source.Files[0], 0o600))
	go func() { dnstest.Must(0, os.WriteFile(source.Files[0], []byte("a. DS "+dnstest.DS), 0o600)) }()
	watcher, _, err := source.Watch()
	dnstest.Check(t, err)
	for n := range 3 {
		watcher.Look(time.Now().Add(time.Duration(n)*time.Second), func(_ *Set, err error) { t.Errorf("got a reload with the error %v, want none", err) })
	}
	_, err = source.Reload()
	dnstest.WantError(t, err, "is a pipe")
}
