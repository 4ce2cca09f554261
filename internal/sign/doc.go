// Package sign groups whatever touches a private DNSSEC key: key files, HSMs, rollovers,
// the signer, and the setting up of a site. It cannot reach a daemon's parts. Where it needs a
// server's answer, such as the parent's DS, the command hands it a function.
//
// May import: dns, sys, zone.
package sign
