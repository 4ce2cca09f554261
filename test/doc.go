// Package test groups the rigs that tests share, and the tests of the whole program.
// A test of one package lies beside that package.
//
// Only tests may import what is here. It is no part of the Go API, and any release
// may change it.
//
// May import: dns, sys, zone, sign, operate, transport, serve, publish, resolve, merge, views, proxy.
package test
