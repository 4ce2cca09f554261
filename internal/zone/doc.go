// Package zone groups zone data: the store and its answers, master files and
// transfers, splitting and auditing. Both the signer and the proxy build on it.
//
// May import: dns, sys.
package zone
