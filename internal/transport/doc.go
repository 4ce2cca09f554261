// Package transport groups how any daemon talks on the network: its listeners, its pools
// of servers, and its questions to primaries and to the parent.
//
// May import: dns, sys, zone, operate.
package transport
