//go:build !unix

package shell

import "os/exec"

// EndWithChildren does nothing where there are no process groups.
func EndWithChildren(*exec.Cmd) {}
