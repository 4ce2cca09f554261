//go:build cgo && unix

// Command viewmerge-pkcs11 loads a PKCS#11 module for viewmerge, which starts it. It is a
// program of its own so that viewmerge stays static, and outlives a module that crashes.
package main

import (
	"fmt"
	"io"
	"net/rpc"
	"os"

	"viewmerge/internal/sign/hsm"
)

// pipes ends the process when viewmerge has gone, even if a call hangs in the module.
type pipes struct {
	requests io.Reader
	io.WriteCloser
}

func (p pipes) Read(buf []byte) (int, error) {
	size, err := p.requests.Read(buf)
	if err != nil {
		os.Exit(0)
	}
	return size, nil
}

func main() {
	requests, replies := os.NewFile(hsm.RequestsFD, "requests"), os.NewFile(hsm.RepliesFD, "replies")
	if info, err := requests.Stat(); err != nil || info.Mode()&os.ModeNamedPipe == 0 {
		fail(hsm.Helper + " is only for viewmerge to start; see docs/keys.md")
	}
	server := rpc.NewServer()
	if err := server.RegisterName(hsm.Service, new(token)); err != nil {
		fail(err.Error())
	}
	server.ServeConn(pipes{requests, replies})
}

func fail(message string) {
	fmt.Fprintln(os.Stderr, message)
	os.Exit(2)
}
