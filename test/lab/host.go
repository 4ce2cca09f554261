//go:build linux

package lab

import (
	_ "embed" // the script that boots a host
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"viewmerge/test/dnstest"
)

//go:embed host.sh
var bootScript string

const bridge = "lan"

// LAN joins hosts to the test's own namespace, and leads nowhere else. A test can have one at a time.
type LAN struct {
	t      testing.TB
	router netip.Prefix
}

// NewLAN gives the test's side the address router, by which hosts also reach any others.
func NewLAN(t testing.TB, router string, others ...string) *LAN {
	t.Helper()
	NeedIsolated(t, "systemd-nspawn", "unshare", "nsenter", "dpkg")
	l := &LAN{t: t, router: netip.MustParsePrefix(router)}
	Run(t, "", "ip", "link", "add", bridge, "address", "02:00:00:00:00:01", "up", "type", "bridge")
	t.Cleanup(func() { dnstest.Check(t, exec.Command("ip", "link", "delete", bridge).Run()) })
	for _, address := range append([]string{router}, others...) {
		Run(t, "", "ip", "address", "add", address, "dev", bridge)
	}
	return l
}

// Release takes an address from the test's side, so that a host can have it.
func (l *LAN) Release(address string) {
	l.t.Helper()
	Run(l.t, "", "ip", "address", "delete", address+"/32", "dev", bridge)
}

// Host is a container that systemd runs. It starts with this machine's programs and
// users, and with no service. Nothing that it writes reaches this machine's files.
type Host struct {
	t      testing.TB
	nspawn *Process
	init   string // the id of its first process
}

// NewHost boots one, whose eth0 has the address.
func (l *LAN) NewHost(address string) *Host {
	t := l.t
	t.Helper()
	name := fmt.Sprintf("test%d", lastAddress.Add(1))
	command := []string{"unshare", "--mount", "sh", "-e", dnstest.File(t, bootScript), name}
	h := &Host{t: t, nspawn: Start(t, t.TempDir(), append(command, newCgroups(t, name)...)...)}
	h.nspawn.await("systemd has booted", h.hasBooted)
	t.Cleanup(func() {
		if t.Failed() && !h.nspawn.exited() {
			journal, _ := exec.Command("nsenter", "--all", "--target", h.init, "journalctl", "--unit=viewmerge*", "--lines=30", "--output=cat").CombinedOutput() // it only helps the reader
			t.Logf("the journal of %s:\n%s", address, journal)
		}
		h.PullPlug()
	})
	Run(t, "", "ip", "link", "set", name, "master", bridge, "up")
	Run(t, "", "ip", "neighbour", "flush", "dev", bridge)
	h.Run(fmt.Sprintf("ip address add %s/%d dev eth0; ip link set eth0 up; ip route add default via %s", address, l.router.Bits(), l.router.Addr()))
	return h
}

func (h *Host) hasBooted() bool {
	for _, pid := range h.nspawn.Children() {
		status, _ := os.ReadFile("/proc/" + pid + "/status") // it may have ended
		if strings.HasPrefix(string(status), "Name:\tsystemd\n") && strings.Contains(string(status), "NSpid:\t"+pid+"\t1\n") {
			h.init = pid
			_, code := h.Try("systemctl is-active basic.target")
			return code == 0
		}
	}
	return false
}

// newCgroups gives systemd a part of each hierarchy that it uses, below this process's own.
func newCgroups(t testing.TB, name string) (dirs []string) {
	t.Helper()
	mounts := map[string][]string{"": {"/sys/fs/cgroup", "/sys/fs/cgroup/unified"}, "name=systemd": {"/sys/fs/cgroup/systemd"}}
	for line := range strings.Lines(dnstest.Read("/proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		for _, mount := range mounts[fields[1]] {
			if _, err := os.Stat(filepath.Join(mount, "cgroup.procs")); err != nil {
				continue
			}
			dir, err := os.MkdirTemp(filepath.Join(mount, fields[2]), "viewmerge-"+name+"-")
			if err != nil {
				skip(t, "cannot make a cgroup for systemd: "+err.Error())
			}
			t.Cleanup(func() {
				dnstest.Eventually(t, StartTimeout, "the cgroup is empty", func() bool { return removeCgroup(dir) })
			})
			dirs = append(dirs, dir)
		}
	}
	return dirs
}

func removeCgroup(top string) (removed bool) {
	var dirs []string
	_ = filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error { // what is missed keeps top from going
		if err == nil && entry.IsDir() {
			dirs = append(dirs, path)
		}
		return nil
	})
	for _, dir := range slices.Backward(dirs) {
		removed = syscall.Rmdir(dir) == nil
	}
	return removed
}

// PullPlug ends the host at once.
func (h *Host) PullPlug() {
	if !h.nspawn.exited() {
		_ = exec.Command("kill", "-KILL", h.init).Run() // it may have just ended
		h.nspawn.Wait()
	}
}

func (h *Host) shell(script string) []string {
	return []string{"nsenter", "--all", "--target", h.init, "env", "-i", "PATH=/usr/sbin:/usr/bin", "bash", "-e", "-o", "pipefail", "-c", "cd /root\n" + script}
}

// Try runs a script as root in /root, up to its first failure.
func (h *Host) Try(script string) (output string, code int) {
	h.t.Helper()
	return Try(h.t, "", h.shell(script)...)
}

// Run is Try for a script that must succeed.
func (h *Host) Run(script string) string {
	h.t.Helper()
	return Run(h.t, "", h.shell(script)...)
}

func (h *Host) path(inside string) string { return "/proc/" + h.init + "/root" + inside }

// Read returns the text of one of its files.
func (h *Host) Read(path string) string { return dnstest.Read(h.path(path)) }

// Write saves a file as an editor does: one that is there keeps its mode.
func (h *Host) Write(path, text string) {
	h.t.Helper()
	dnstest.Check(h.t, os.WriteFile(h.path(path), []byte(text), 0o644)) //nolint:gosec // the services must read it
}
