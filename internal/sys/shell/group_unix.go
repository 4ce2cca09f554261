//go:build unix

package shell

import (
	"os/exec"
	"syscall"
)

// EndWithChildren has the end of the command's context also end what the command has started.
// The command can then no longer read the terminal.
func EndWithChildren(child *exec.Cmd) {
	child.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	child.Cancel = func() error { return syscall.Kill(-child.Process.Pid, syscall.SIGKILL) }
}
