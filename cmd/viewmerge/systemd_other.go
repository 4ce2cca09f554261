//go:build !linux

package main

import "os"

// Only Linux has systemd.

func inheritedSockets() []*os.File { return nil }

func tellSystemd(string) {}
