//go:build linux && integration

// Package compat holds this version to what earlier releases promised. Each folder
// of testdata is one release; testdata/README.md says how one is recorded.
package compat

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

var (
	record  = flag.String("record", "", "write the lists of the release with this `NAME`, in place of checking")
	tree    = flag.String("tree", "../..", "take the exported names and the manual from the checkout in `DIR`")
	program = flag.String("binary", "", "run `FILE` in place of a build of this checkout")
)

func TestMain(m *testing.M) { lab.Main(m, false) }

// viewmerge returns a command line of the binary under test.
func viewmerge(args string) []string {
	path := lab.Binary()
	if *program != "" {
		path = dnstest.Must(filepath.Abs(*program))
	}
	return append([]string{path}, strings.Fields(args)...)
}

// stored returns the paths that match pattern in the folder of every release.
func stored(t *testing.T, pattern string) []string {
	t.Helper()
	paths := dnstest.Must(filepath.Glob(filepath.Join("testdata", "*", pattern)))
	if len(paths) == 0 {
		t.Fatalf("no release has %s", pattern)
	}
	return paths
}

// copySite returns a copy of a stored site, which a test may change.
func copySite(t *testing.T, site string) string {
	t.Helper()
	dir := t.TempDir()
	dnstest.Check(t, os.CopyFS(dir, os.DirFS(site)))
	return dir
}

// anySite is for tests that need something to run on.
func anySite(t *testing.T) string {
	t.Helper()
	return copySite(t, "testdata/first-release/opt-out")
}

// keepsPromises fails for each line of a release's list that is not among what is
// offered now. So adding is free, and changing or removing is not.
func keepsPromises(t *testing.T, list string, offered []string) {
	t.Helper()
	if *record != "" {
		lines := slices.Compact(slices.Sorted(slices.Values(offered)))
		dnstest.Write(t, filepath.Join("testdata", *record, list), strings.Join(lines, "\n")+"\n")
		return
	}
	for _, path := range stored(t, list) {
		// An empty list promises an empty line, and so fails too.
		for promised := range strings.SplitSeq(strings.TrimSpace(dnstest.Read(path)), "\n") {
			if !slices.Contains(offered, promised) {
				t.Errorf("%s: no longer offered: %s", path, promised)
			}
		}
	}
}
