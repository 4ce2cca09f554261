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
	"slices"
	"time"

	"golang.org/x/net/netutil"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/sys/textfile"
)

const (
	// controlDir keeps others from the socket from its first moment, whatever the umask.
	controlDir, socketName = "control", "socket"
	maxSocketPath          = 100
	maxControlClients      = 8
	maxRequestSize         = 2 * textfile.MaxSmallFile // a response to import, as JSON
	maxResponseSize        = 64 << 20
	controlTimeout         = 10 * time.Second
	acceptPause            = 100 * time.Millisecond
)

// request asks what is held. With an ID it approves that, and with the last fields it is about keys.
type request struct {
	Zone     string `json:"zone,omitempty"`
	ID       string `json:"id,omitempty"`
	SkipVeto bool   `json:"skip_veto,omitempty"`

	ListKeys bool          `json:"list_keys,omitempty"`
	Order    *keeper.Order `json:"order,omitempty"`
}

type response struct {
	Held   []pipeline.Held `json:"held,omitempty"`
	Serial uint32          `json:"serial,omitempty"`
	Keys   []ZoneKeys      `json:"keys,omitempty"`
	Result *keeper.Result  `json:"result,omitempty"`
	Error  string          `json:"error,omitempty"`
}

// ZoneKeys are the keys of one zone.
type ZoneKeys struct {
	Zone string `json:"zone"`
	status.Keys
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
		return fmt.Errorf("state_dir: cannot make the socket for viewmerge approve and keys: %w", err)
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
	zones := slices.DeleteFunc(slices.Clone(s.zones), func(z *pipeline.Zone) bool { return asked.Zone != "" && asked.Zone != z.Apex().String() })
	switch {
	case len(zones) == 0:
		return answer, fmt.Errorf("the publisher has no zone %s", asked.Zone)
	case asked.ID != "":
		answer.Serial, err = zones[0].Approve(ctx, asked.ID, asked.SkipVeto)
		return answer, err
	case asked.Order != nil && len(zones) > 1:
		return answer, errors.New("the publisher has several zones; name one with --zone")
	case asked.Order != nil:
		answer.Result = new(keeper.Result)
		*answer.Result, err = zones[0].Keys(ctx, asked.Order)
		return answer, err
	case asked.ListKeys:
		for _, z := range zones {
			answer.Keys = append(answer.Keys, ZoneKeys{Zone: z.Apex().String(), Keys: z.Report().Keys})
		}
		return answer, nil
	}
	for _, z := range zones {
		held, err := z.Held(ctx)
		if err != nil {
			return answer, err
		}
		answer.Held = append(answer.Held, held...)
	}
	return answer, nil
}
