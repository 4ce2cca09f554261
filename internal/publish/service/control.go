package service

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/net/netutil"

	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/serve/config"
)

const (
	// controlDir keeps others from the socket from its first moment, whatever the umask.
	controlDir, socketName = "control", "socket"
	maxSocketPath          = 100
	maxControlClients      = 8
	maxRequestSize         = 4 << 10
	maxResponseSize        = 64 << 20
	controlTimeout         = 10 * time.Second
	acceptPause            = 100 * time.Millisecond
)

// request asks what is held or, with an ID, approves that.
type request struct {
	Zone     string `json:"zone,omitempty"`
	ID       string `json:"id,omitempty"`
	SkipVeto bool   `json:"skip_veto,omitempty"`
}

type response struct {
	Held   []pipeline.Held `json:"held,omitempty"`
	Serial uint32          `json:"serial,omitempty"`
	Error  string          `json:"error,omitempty"`
}

// withSocketAddress gives use a name for the socket, which on Linux is short enough however long the path is.
func withSocketAddress(stateDir string, use func(*net.UnixAddr) error) error {
	dir := filepath.Join(stateDir, controlDir)
	if len(dir)+len(socketName) > maxSocketPath && runtime.GOOS == "linux" {
		open, err := os.Open(dir)
		if err != nil {
			return err
		}
		defer open.Close()
		dir = fmt.Sprint("/proc/self/fd/", open.Fd())
	}
	return use(&net.UnixAddr{Net: "unix", Name: filepath.Join(dir, socketName)})
}

func listenControl(stateDir string) (listener *net.UnixListener, err error) {
	dir := filepath.Join(stateDir, controlDir)
	// The archive's lock shows that no other process has the old one.
	if err := errors.Join(os.RemoveAll(filepath.Join(dir, socketName)), os.MkdirAll(dir, 0o700), os.Chmod(dir, 0o700)); err != nil { //nolint:gosec // a directory
		return nil, err
	}
	err = withSocketAddress(stateDir, func(address *net.UnixAddr) error {
		listener, err = net.ListenUnix("unix", address)
		return err
	})
	if err == nil {
		listener.SetUnlinkOnClose(false) // its name may have been a passing one
	}
	return listener, err
}

func (s *Service) serveControl(ctx context.Context) error {
	listener, err := listenControl(s.config.StateDir)
	if err != nil {
		return fmt.Errorf("state_dir: cannot make the socket for viewmerge approve: %w", err)
	}
	limited := netutil.LimitListener(listener, maxControlClients)
	context.AfterFunc(ctx, func() { _ = limited.Close() })
	s.running.Go(func() {
		for ctx.Err() == nil {
			conn, err := limited.Accept()
			if err == nil {
				s.running.Go(func() { s.answerControl(ctx, conn) })
			} else if ctx.Err() == nil {
				time.Sleep(acceptPause)
			}
		}
	})
	return nil
}

func (s *Service) answerControl(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	var asked request
	if conn.SetDeadline(time.Now().Add(controlTimeout)) != nil || json.NewDecoder(io.LimitReader(conn, maxRequestSize)).Decode(&asked) != nil {
		return
	}
	answer, err := s.carryOut(ctx, asked)
	if err != nil {
		answer.Error = err.Error()
	}
	if conn.SetDeadline(time.Now().Add(controlTimeout)) == nil {
		_ = json.NewEncoder(conn).Encode(answer) //nolint:errchkjson // the command reports an answer that it does not get
	}
}

func (s *Service) carryOut(ctx context.Context, asked request) (answer response, err error) {
	found := false
	for _, z := range s.zones {
		if asked.Zone != "" && asked.Zone != z.Apex().String() {
			continue
		}
		found = true
		if asked.ID != "" {
			answer.Serial, err = z.Approve(ctx, asked.ID, asked.SkipVeto)
			return answer, err
		}
		held, err := z.Held(ctx)
		if err != nil {
			return answer, err
		}
		answer.Held = append(answer.Held, held...)
	}
	if !found {
		return answer, fmt.Errorf("the publisher has no zone %s", asked.Zone)
	}
	return answer, nil
}

// Control talks to the publisher that runs from a configuration.
type Control struct{ stateDir string }

// NewControl reads the configuration.
func NewControl(configPath string) (Control, error) {
	c, err := config.LoadPublisher(configPath)
	if err != nil {
		return Control{}, err
	}
	return Control{c.StateDir}, nil
}

// Held lists the versions that are held, of one zone or, if that is empty, of all.
func (c Control) Held(ctx context.Context, zone string) ([]pipeline.Held, error) {
	answer, err := c.ask(ctx, request{Zone: zone})
	return answer.Held, err
}

// Approve lets one of them through, and returns its serial.
func (c Control) Approve(ctx context.Context, held *pipeline.Held, skipVeto bool) (uint32, error) {
	answer, err := c.ask(ctx, request{Zone: held.Zone, ID: held.ID, SkipVeto: skipVeto})
	return answer.Serial, err
}

func (c Control) ask(ctx context.Context, asked request) (answer response, err error) {
	var conn net.Conn
	err = withSocketAddress(c.stateDir, func(address *net.UnixAddr) error {
		conn, err = new(net.Dialer).DialContext(ctx, address.Net, address.Name)
		return err
	})
	if err != nil {
		return answer, fmt.Errorf("cannot reach the publisher of %s: %w; is viewmerge publish running, and is this its user or root?", c.stateDir, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	err = json.NewEncoder(conn).Encode(asked)
	if err == nil {
		err = json.NewDecoder(io.LimitReader(conn, maxResponseSize)).Decode(&answer)
	}
	switch {
	case err != nil:
		return answer, fmt.Errorf("the publisher has not answered: %w; viewmerge status shows where it stands", err)
	case answer.Error != "":
		return answer, errors.New(answer.Error)
	}
	return answer, nil
}
