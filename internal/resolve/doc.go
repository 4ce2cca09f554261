// Package resolve groups the client's side: what asks other servers and judges their
// replies as a validating resolver would. It shares the pools of a server.
//
// May import: dns, sys, zone, serve.
package resolve
