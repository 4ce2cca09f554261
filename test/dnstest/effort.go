package dnstest

import (
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"testing"
)

// Rounds is how often a seeded test goes round: quick in every run, and thorough in make thorough.
// The race detector gets a quarter, since more seeds show it little that is new.
func Rounds(quick, thorough uint64) uint64 {
	switch {
	case isThorough:
		return thorough
	case hasRaceDetector():
		return max(1, quick/4)
	}
	return quick
}

func hasRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// SkipUnderRace is for a long test that runs on one goroutine, so that the race detector would only slow it down.
func SkipUnderRace(t testing.TB) {
	t.Helper()
	if hasRaceDetector() {
		t.Skip("the race detector has nothing to see here")
	}
}

// OverlapWaits lets more parallel tests run than there are cores, unless -parallel is given.
// It is for the TestMain of a package whose tests mostly wait.
func OverlapWaits() {
	const testsPerCore = 3
	Must(0, flag.Set("test.parallel", strconv.Itoa(testsPerCore*runtime.GOMAXPROCS(0))))
}

// MemoryDir is a temporary directory for a test that syncs thousands of writes, and would otherwise time the disk.
func MemoryDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("/dev/shm", "viewmerge-test-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { Check(t, os.RemoveAll(dir)) })
	return dir
}
