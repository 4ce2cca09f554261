//go:build !linux

package control

import "net"

const hasAbstractSockets = false

func abstractName(_, _ string) (string, error) { return "", ErrNoSocket }

func peerUser(*net.UnixConn) (int, error) { return 0, ErrNoSocket }
