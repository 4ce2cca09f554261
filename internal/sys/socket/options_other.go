//go:build !linux

package socket

import (
	"math"
	"net"
	"syscall"
	"time"
)

// BindFreely does nothing here, so an address must be there at the start.
func BindFreely(syscall.RawConn) {}

// BoundUnsent does nothing here.
func BoundUnsent(*net.TCPConn, int, time.Duration) {}

// DescriptorLimit knows of none here.
func DescriptorLimit() int { return math.MaxInt32 }
