// Package version reports the build.
package version

import "runtime/debug"

// release is set by the linker in packaged builds.
var release string

// String gives the release, or else what the Go toolchain recorded.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
