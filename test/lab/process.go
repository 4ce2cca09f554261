//go:build linux

package lab

import (
	"bytes"
	"context"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/test/dnstest"
)

const commandTimeout = 10 * time.Minute

// StartTimeout is how long a process may take to start or to end. A benchmark of a huge zone raises it.
var StartTimeout = time.Minute

// Try runs a command in dir to its end.
func Try(t testing.TB, dir string, command ...string) (output string, code int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), commandTimeout)
	defer cancel()
	child := exec.CommandContext(ctx, command[0], command[1:]...)
	child.Dir = dir
	out, err := child.CombinedOutput()
	if child.ProcessState == nil {
		t.Fatal(err)
	}
	return string(out), child.ProcessState.ExitCode()
}

// Run is Try for a command that must succeed.
func Run(t testing.TB, dir string, command ...string) string {
	t.Helper()
	output, code := Try(t, dir, command...)
	if code != 0 {
		t.Fatalf("%s exits with %d:\n%s", strings.Join(command, " "), code, output)
	}
	return output
}

// Process runs in the background until it is killed or the test ends.
type Process struct {
	Dir     string
	Address netip.AddrPort // where it serves DNS, if it does

	t       testing.TB
	child   *exec.Cmd
	logPath string
	done    chan struct{}
}

// Start runs a command in dir, in a process group of its own.
func Start(t testing.TB, dir string, command ...string) *Process {
	t.Helper()
	p := &Process{Dir: dir, t: t, child: exec.Command(command[0], command[1:]...), logPath: filepath.Join(t.TempDir(), "log"), done: make(chan struct{})}
	log := dnstest.Must(os.Create(p.logPath))
	defer log.Close()
	p.child.Dir = dir
	p.child.Stdout = log
	p.child.Stderr = log
	p.child.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	dnstest.Check(t, p.child.Start())
	go func() {
		_ = p.child.Wait() // Wait reports the exit code
		close(p.done)
	}()
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			text := p.Log()
			t.Logf("%s:\n%s", strings.Join(command, " "), text[max(0, len(text)-2000):])
		}
	})
	return p
}

// PID is the process's id, as text for a command.
func (p *Process) PID() string { return strconv.Itoa(p.child.Process.Pid) }

// Log is what the process has written.
func (p *Process) Log() string { return dnstest.Read(p.logPath) }

// Signal signals the process.
func (p *Process) Signal(signal os.Signal) { dnstest.Check(p.t, p.child.Process.Signal(signal)) }

func (p *Process) exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Kill ends the process and its children.
func (p *Process) Kill() {
	if !p.exited() {
		_ = syscall.Kill(-p.child.Process.Pid, syscall.SIGKILL) // it may have just ended
		<-p.done
	}
}

// Wait returns the exit code.
func (p *Process) Wait() int {
	p.t.Helper()
	dnstest.Eventually(p.t, StartTimeout, "the process exits", p.exited)
	return p.child.ProcessState.ExitCode()
}

// AwaitLog waits until the log holds text count times.
func (p *Process) AwaitLog(text string, count int) {
	p.t.Helper()
	p.await("the log has "+text, func() bool { return strings.Count(p.Log(), text) >= count })
}

// AwaitZone waits until the process answers for origin at address.
func (p *Process) AwaitZone(address netip.AddrPort, origin string) *Process {
	p.t.Helper()
	p.Address = address
	p.await("an answer for "+origin, func() bool {
		reply, err := dnstest.Try("udp", address, dnstest.Query(origin, dns.TypeSOA, false), 200*time.Millisecond)
		return err == nil && len(reply.Answer) > 0
	})
	return p
}

func (p *Process) await(what string, condition func() bool) {
	p.t.Helper()
	dnstest.Eventually(p.t, StartTimeout, what, func() bool { return p.exited() || condition() })
	if p.exited() && !condition() {
		p.t.Fatalf("the process ended before %s", what)
	}
}

// family lists the process and its descendants, such as NSD's workers.
func family(pid string) []string {
	pids := []string{pid}
	for _, path := range dnstest.Must(filepath.Glob("/proc/[0-9]*/stat")) {
		stat, _ := os.ReadFile(path) // it may have ended
		if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(fields) > 1 && fields[1] == pid {
			pids = append(pids, family(filepath.Base(filepath.Dir(path)))...)
		}
	}
	return pids
}

// Children lists the ids of the process's descendants.
func (p *Process) Children() []string { return family(p.PID())[1:] }

// Pin moves the process and its descendants to one core.
func (p *Process) Pin(core string) {
	p.t.Helper()
	for _, pid := range family(p.PID()) {
		Run(p.t, "", "taskset", "--all-tasks", "--pid", "--cpu-list", core, pid)
	}
}

// CPU is the time that the process and its descendants have run for.
func (p *Process) CPU() (total time.Duration) {
	for _, pid := range family(p.PID()) {
		for _, path := range dnstest.Must(filepath.Glob("/proc/" + pid + "/task/*/schedstat")) {
			total += time.Duration(dnstest.Must(strconv.ParseInt(strings.Fields(dnstest.Read(path))[0], 10, 64)))
		}
	}
	return total
}

var peakLine = regexp.MustCompile(`VmHWM:\s+(\d+)`)

// PeakMB is the most memory that the process, or any one descendant, has had resident.
func (p *Process) PeakMB() (peak float64) {
	for _, pid := range family(p.PID()) {
		peak = max(peak, dnstest.Must(strconv.ParseFloat(peakLine.FindStringSubmatch(dnstest.Read("/proc/" + pid + "/status"))[1], 64))/1024)
	}
	return peak
}

// Viewmerge serves a configuration, behind an optional wrapper command.
func Viewmerge(t testing.TB, config string, wrapper ...string) *Process {
	t.Helper()
	dir := t.TempDir()
	dnstest.Write(t, filepath.Join(dir, "config.toml"), config)
	p := Start(t, dir, append(wrapper, Binary(), "serve", "--config", "config.toml")...)
	p.AwaitLog("msg=ready", 1)
	p.Address = netip.MustParseAddrPort(p.Logged("address"))
	return p
}

// Logged returns the first value of a key in viewmerge's log.
func (p *Process) Logged(key string) string {
	return regexp.MustCompile(` ` + key + `=(\S+)`).FindStringSubmatch(p.Log())[1]
}

// Reload gives viewmerge another configuration, and reports whether it took it.
func (p *Process) Reload(config string) bool {
	p.t.Helper()
	log := p.Log()
	dnstest.Write(p.t, filepath.Join(p.Dir, "config.toml"), config)
	p.Signal(syscall.SIGHUP)
	p.await("a reload", func() bool {
		added := p.Log()[len(log):]
		return strings.Contains(added, "msg=reloaded") || strings.Contains(added, `msg="reload failed`)
	})
	return strings.Contains(p.Log()[len(log):], "msg=reloaded")
}

// Publisher runs viewmerge publish on the publish.toml in dir. It may have no version yet.
func Publisher(t testing.TB, dir string, flags ...string) *Process {
	t.Helper()
	p := Start(t, dir, append([]string{Binary(), "publish", "--config", "publish.toml"}, flags...)...)
	p.AwaitLog("msg=ready", 1)
	p.Address = netip.MustParseAddrPort(p.Logged("address"))
	return p
}
