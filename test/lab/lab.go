//go:build linux

// Package lab runs real programs for tests and benchmarks: the viewmerge binary,
// name servers, resolvers and balancers.
package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"viewmerge/test/dnstest"
)

const (
	// requireVariable turns every skip into a failure. CI sets it.
	requireVariable  = "VIEWMERGE_REQUIRE_TOOLS"
	binaryVariable   = "VIEWMERGE_TEST_BINARY"
	isolatedVariable = "VIEWMERGE_TEST_ISOLATED"
)

// Binary is the viewmerge that Main built.
func Binary() string { return os.Getenv(binaryVariable) }

// Main builds the binary and runs the tests. With isolate, it runs them in a
// network namespace that has only loopback, because real servers contact the
// root servers and send NOTIFY.
func Main(m *testing.M, isolate bool) {
	dnstest.OverlapWaits()
	code, err := run(m, isolate)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(code)
}

func run(m *testing.M, isolate bool) (code int, err error) {
	if os.Getenv(isolatedVariable) != "" {
		if out, err := exec.Command("ip", "link", "set", "lo", "up").CombinedOutput(); err != nil {
			return 1, fmt.Errorf("bringing loopback up: %w: %s", err, out)
		}
		return m.Run(), nil
	}
	dir, err := os.MkdirTemp("", "viewmerge-test-")
	if err != nil {
		return 1, err
	}
	defer os.RemoveAll(dir)
	binary := filepath.Join(dir, "viewmerge")
	// With the flags of a release, the packages that test/install builds come from the same cache.
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", binary, "viewmerge/cmd/viewmerge")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		return 1, fmt.Errorf("building: %w: %s", err, out)
	}
	if err := errors.Join(os.Setenv(binaryVariable, binary), os.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin")); err != nil {
		return 1, err
	}
	if _, err := exec.LookPath("ip"); err == nil && isolate {
		if child := isolatedSelf(); child.Start() == nil {
			_ = child.Wait() // it has reported its own failures
			return child.ProcessState.ExitCode(), nil
		}
	}
	return m.Run(), nil
}

func isolatedSelf() *exec.Cmd {
	child := exec.Command("/proc/self/exe", os.Args[1:]...)
	child.Env = append(os.Environ(), isolatedVariable+"=1")
	child.Stdout = os.Stdout
	child.Stderr = os.Stderr
	child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	return child
}

// Need skips the test unless the programs are installed.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			skip(t, program+" is not installed; .ci/run lists the packages")
		}
	}
}

// NeedIsolated is Need for a test that must be in Main's namespace.
func NeedIsolated(t testing.TB, programs ...string) {
	t.Helper()
	Need(t, programs...)
	if os.Getenv(isolatedVariable) == "" {
		skip(t, "cannot make a network namespace; that takes root and iproute2")
	}
}

func skip(t testing.TB, why string) {
	t.Helper()
	if os.Getenv(requireVariable) != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}
