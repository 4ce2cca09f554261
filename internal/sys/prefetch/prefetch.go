// Package prefetch asks the processor for memory before it is needed, which Go
// has no call for. It never changes a result.
package prefetch

import "unsafe"

// LineSize is how much memory one address brings.
const LineSize = 64

// Address is the address of a value, for Lines. It does not keep the value alive.
func Address[T any](value *T) uintptr { return uintptr(unsafe.Pointer(value)) }
