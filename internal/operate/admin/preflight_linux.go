package admin

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	preflightTimeout = time.Minute
	acceptPause      = 100 * time.Millisecond
	maxVerdictSize   = 64 << 10
)

// preflightAddress names an abstract socket, which needs no file and ends with its process.
func preflightAddress(configPath string) (*net.UnixAddr, error) {
	path, err := filepath.Abs(configPath)
	if err != nil {
		return nil, err
	}
	// The file itself may be a link that is turned to each new version.
	dir, err := filepath.EvalSymlinks(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256([]byte(filepath.Join(dir, filepath.Base(path))))
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("@viewmerge-preflight-%x", sum[:16])}, nil
}

// ServePreflight answers each dry run of configPath with the result of check, one at a time.
func ServePreflight(configPath string, check func() error) (stop func(), err error) {
	address, err := preflightAddress(configPath)
	if err != nil {
		return nil, err
	}
	listener, err := net.ListenUnix("unix", address)
	if err != nil {
		return nil, err
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			conn, err := listener.AcceptUnix()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				time.Sleep(acceptPause)
			default:
				answerPreflight(conn, check)
			}
		}
	})
	return func() {
		_ = listener.Close() // it holds no data
		serving.Wait()
	}, nil
}

func answerPreflight(conn *net.UnixConn, check func() error) {
	defer conn.Close()
	// Anyone can connect, and a refusal may quote the configuration.
	if user, err := peerUser(conn); err != nil || user != 0 && user != os.Geteuid() {
		return
	}
	verdict := Verdict{Running: true}
	if err := check(); err != nil {
		verdict.Refusal = err.Error()
	}
	if conn.SetDeadline(time.Now().Add(preflightTimeout)) == nil {
		_ = json.NewEncoder(conn).Encode(verdict) // the dry run reports a verdict that it does not get
	}
}

// AskPreflight returns the verdict of the proxy that runs from configPath. It gets one
// only from a process of the same user, or if it is root.
func AskPreflight(ctx context.Context, configPath string) (Verdict, error) {
	address, err := preflightAddress(configPath)
	if err != nil {
		return Verdict{}, err
	}
	conn, err := net.DialUnix("unix", nil, address)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return Verdict{}, nil
	} else if err != nil {
		return Verdict{}, err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(ctx, preflightTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	user, err := peerUser(conn)
	if self := os.Geteuid(); err != nil || self != 0 && self != user {
		return Verdict{}, err
	}
	var verdict Verdict
	err = json.NewDecoder(io.LimitReader(conn, maxVerdictSize)).Decode(&verdict)
	return verdict, err
}

func peerUser(conn *net.UnixConn) (int, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	var optionErr error
	err = raw.Control(func(fd uintptr) { peer, optionErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err := errors.Join(err, optionErr); err != nil {
		return 0, err
	}
	return int(peer.Uid), nil
}
