// Package views groups what the public package views shares with the proxy, and promises
// to no other program. The two count as one group.
//
// May import: dns, sys, zone, operate, transport.
package views
