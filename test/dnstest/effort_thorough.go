//go:build thorough

package dnstest

const isThorough = true
