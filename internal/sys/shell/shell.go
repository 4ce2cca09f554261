// Package shell runs the operator's own commands.
package shell

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"time"
)

// Command prepares a command line for the system's shell. Its inputs go in the environment,
// each as NAME=value, so that they are never read as shell syntax.
func Command(ctx context.Context, line string, inputs ...string) *exec.Cmd {
	program, option := "/bin/sh", "-c"
	if runtime.GOOS == "windows" {
		program, option = "cmd", "/C"
	}
	child := exec.CommandContext(ctx, program, option, line) //nolint:gosec // the operator's own command
	child.Env = append(os.Environ(), inputs...)
	child.WaitDelay = time.Second
	return child
}
