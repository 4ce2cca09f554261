package control

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"syscall"
	"time"
)

const (
	preflightTimeout = time.Minute
	maxVerdictSize   = 64 << 10
)

// Verdict is what a dry run learns by asking the running daemon whether it would
// accept a reload. Only that process knows what it was started with, and what the
// parent's servers last said.
type Verdict struct {
	Running bool   `json:"running"`           // a daemon runs from this file, and has answered
	Refusal string `json:"refusal,omitempty"` // why it would refuse a reload
}

func preflightSocket(configPath string) Socket { return Socket{purpose: "preflight", path: configPath} }

// ServePreflight answers each dry run of configPath with the result of check.
func ServePreflight(configPath string, check func() error) (stop func(), err error) {
	if !hasAbstractSockets {
		return func() {}, nil
	}
	return preflightSocket(configPath).serve(func(_ context.Context, conn net.Conn) {
		verdict := Verdict{Running: true}
		if err := check(); err != nil {
			verdict.Refusal = err.Error()
		}
		_ = send(conn, verdict) // the dry run reports a verdict that it does not get
	})
}

// AskPreflight returns the verdict of the daemon that runs from configPath, if one can be asked.
func AskPreflight(ctx context.Context, configPath string) (Verdict, error) {
	conn, err := preflightSocket(configPath).dial()
	switch {
	case errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, errOtherUser), errors.Is(err, ErrNoSocket):
		return Verdict{}, nil
	case err != nil:
		return Verdict{}, err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(ctx, preflightTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	var verdict Verdict
	err = json.NewDecoder(io.LimitReader(conn, maxVerdictSize)).Decode(&verdict)
	return verdict, err
}
