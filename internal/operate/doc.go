// Package operate groups how any daemon is operated: its configuration, what it counts,
// its report, and the admin listener.
//
// May import: dns, sys, zone, merge.
package operate
