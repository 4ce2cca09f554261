package ring

import (
	"os"
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Allocate maps memory outside the Go heap, where it would double the garbage
// that the collector tolerates. It lasts as long as owner is reachable.
func Allocate[Owner any](owner *Owner, words int) ([]atomic.Uint64, error) {
	memory, err := unix.Mmap(-1, 0, 8*words, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // only a hint
	runtime.AddCleanup(owner, func(memory []byte) { _ = unix.Munmap(memory) }, memory)
	return unsafe.Slice((*atomic.Uint64)(unsafe.Pointer(&memory[0])), words), nil
}
