//go:build amd64 || arm64

package cache

// prefetch starts to bring the lines at these addresses into the processor's
// cache. In one burst, even their page walks overlap. No address can fault.
//
//go:noescape
func prefetch(addresses []uintptr)
