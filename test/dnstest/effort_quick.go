//go:build !thorough

package dnstest

const isThorough = false
