//go:build !linux

package admin

import "context"

// ServePreflight does nothing, since only Linux has sockets that need no directory to write to.
func ServePreflight(string, func() error) (stop func(), err error) { return func() {}, nil }

// AskPreflight never finds a running proxy.
func AskPreflight(context.Context, string) (Verdict, error) { return Verdict{}, nil }
