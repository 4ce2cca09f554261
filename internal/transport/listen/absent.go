package listen

import (
	"log/slog"
	"net/netip"
	"slices"

	"viewmerge/internal/sys/socket"
)

// Absent lists those of a daemon's own addresses that the machine lacks now. They may
// come later, as a floating or a migrated one does, and then work without a reload.
func Absent(own []netip.Addr) (absent []string) {
	for _, addr := range slices.Compact(slices.SortedFunc(slices.Values(own), netip.Addr.Compare)) {
		if addr.IsValid() && !addr.IsUnspecified() && socket.IsAbsent(addr) {
			absent = append(absent, addr.String())
		}
	}
	return absent
}

// WarnOfAbsent logs them.
func WarnOfAbsent(log *slog.Logger, own []netip.Addr) {
	for _, addr := range Absent(own) {
		log.Warn("this machine lacks a configured address; it will be used once it is there", "absent", addr)
	}
}
