//go:build !linux || portable || race

package proxy

const allocatesNothing = false
