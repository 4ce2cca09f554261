//go:build amd64 || arm64

package prefetch

// Lines starts to bring the lines at these addresses into the processor's
// cache. In one burst, even their page walks overlap. No address can fault.
//
//go:noescape
func Lines(addresses []uintptr)
