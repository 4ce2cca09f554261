//go:build !linux

package preflight

import "context"

// Serve does nothing, since only Linux has sockets that need no directory to write to.
func Serve(string, func() error) (stop func(), err error) { return func() {}, nil }

// Ask never finds a running proxy.
func Ask(context.Context, string) (Verdict, error) { return Verdict{}, nil }
