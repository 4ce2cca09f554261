// Package shell runs the operator's own commands.
package shell

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"strings"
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

// maxOutput is how much of the end of a command's output Run keeps.
const maxOutput = 1000

// Run is for a command that nobody watches. It ends that and its children after timeout, and then
// returns context.DeadlineExceeded.
func Run(ctx context.Context, timeout time.Duration, line string, inputs ...string) (endOfOutput string, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var output tail
	child := Command(ctx, line, inputs...)
	EndWithChildren(child)
	child.Stdout = &output
	child.Stderr = &output
	err = child.Run()
	if err != nil && ctx.Err() != nil {
		err = ctx.Err()
	}
	return strings.TrimSpace(string(output)), err
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(text []byte) (int, error) {
	*t = append(*t, text...)
	*t = (*t)[max(0, len(*t)-maxOutput):]
	return len(text), nil
}
