// Package publish groups what keeps a zone signed. In viewmerge publish, the one service that has both
// private keys and listeners, a version goes from pipeline through archive to handout,
// keeper has its keys, and service puts them together. signfile is viewmerge sign.
//
// May import: dns, sys, zone, sign, operate, transport.
package publish
