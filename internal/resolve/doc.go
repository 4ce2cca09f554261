// Package resolve groups the client's side: what asks other servers and judges their
// replies as a validating resolver would.
//
// May import: dns, sys, zone, operate, transport.
package resolve
