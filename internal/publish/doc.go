// Package publish groups the parts of viewmerge publish, the one service that has both
// private keys and listeners. A version goes from pipeline through archive to handout,
// keeper has its keys, and service puts them together.
//
// May import: dns, sys, zone, sign, operate, transport.
package publish
