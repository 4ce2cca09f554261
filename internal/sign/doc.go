// Package sign groups whatever touches a private DNSSEC key: key files, HSMs, rollovers
// and the signer. It cannot reach a daemon's parts.
//
// May import: dns, sys, zone.
package sign
