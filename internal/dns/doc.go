// Package dns groups the protocol: the wire format, proofs, signatures and
// validation. Nothing here opens a socket or a file, or sees a private key.
//
// May import: nothing.
package dns
